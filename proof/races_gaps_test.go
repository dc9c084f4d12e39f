//go:build quarryhooks && linux

package proof

// cachedRun is a block whose pages a cache keeps when it is freed.
const cachedRun = 64 * kib

// gapOn leaves a gap of this size, and room for as much again, in the cache of a P.
func (w *world) gapOn(p, size int) {
	w.On(p, w.pair(size))
	if w.heap.Stats().Cached < int64(size) {
		w.Failf("the scenario is stale: there is no gap")
	}
}

var gapRaces = []race{
	{name: "release-gaps", setUp: func(w *world) [3]func() {
		w.gapOn(0, cachedRun)
		return [3]func(){func() { w.pair(20 * kib)(); w.allocZeroed(24 * kib) }, w.release, func() { w.alloc(cachedRun) }}
	}},
	// P 0 gathers idle pages that another is allocating.
	{name: "gather-beside-alloc", long: true, setUp: func(w *world) [3]func() {
		w.gapOn(0, 20*kib)
		w.On(3, func() { w.free(w.allocAligned(cachedRun, 32*kib)) })
		return [3]func(){func() { w.alloc(cachedRun) }, func() { w.alloc(32 * kib) }, w.release}
	}},
	// The pages that it has seen are purged before it claims them.
	{name: "gather-beside-purge", setUp: func(w *world) [3]func() {
		a := w.allocAligned(cachedRun, 32*kib)
		w.gapOn(0, 20*kib)
		w.On(3, func() { w.free(a) })
		return [3]func(){func() { w.alloc(40 * kib) }, func() { w.heap.ReleasePages() }, w.release}
	}},
	// A slab takes its pages from a gap, on a P that another goroutine is using.
	{name: "spare", sharedP: true, long: true, setUp: func(w *world) [3]func() {
		w.gapOn(0, cachedRun)
		return [3]func(){func() { w.alloc(2 * kib) }, w.pair(24 * kib), w.release}
	}},
	// P 1 is about to grow the heap, and takes P 0 for abandoned just as it is used.
	{name: "abandoned", setUp: func(w *world) [3]func() {
		w.gapOn(0, 512*kib)
		w.gapOn(0, 512*kib)
		w.On(1, func() { w.alloc(20 * kib) })
		return [3]func(){w.pair(cachedRun), func() { w.alloc(20 * kib) }, w.release}
	}},
	// Release finds the gate of P 0 claimed, by one who takes only the gaps.
	{name: "release-beside-taking", long: true, setUp: func(w *world) [3]func() {
		w.warm(1, 64)
		w.gapOn(0, 512*kib)
		w.gapOn(0, 512*kib)
		w.On(1, func() { w.alloc(20 * kib) })
		w.Patient = true
		return [3]func(){w.release, func() { w.alloc(20 * kib) }, func() { w.heap.Stats() }}
	}, after: func(w *world) {
		if classes := w.heap.ClassStats(); classes[0].Cached != 0 {
			w.Failf("Release left %+v", classes[0])
		}
	}},
	{name: "grow-into-gap", sharedP: true, long: true, setUp: func(w *world) [3]func() {
		a := w.alloc(144 * kib)
		w.gapOn(0, cachedRun)
		return [3]func(){func() { w.resize(a, 176*kib) }, func() { w.alloc(20 * kib) }, w.release}
	}},
	// Two runs share a tile of the page map: one ends in it, and the other starts.
	{name: "shared-tile", machine: machine{uncached: true}, setUp: func(w *world) [3]func() {
		blocks := w.allocMany(2, 20*kib)
		return [3]func(){
			func() { w.free(blocks[0]); w.alloc(20 * kib) },
			func() { w.free(blocks[1]); w.alloc(24 * kib) },
			func() { w.alloc(quarterSlab) },
		}
	}},
	// A gap is on its way from a cache to the spans.
	{name: "no-false-refusal-of-shed-gap", long: true, machine: machine{limit: 704 * kib}, setUp: func(w *world) [3]func() {
		a := w.alloc(144 * kib)
		w.gapOn(0, 512*kib)
		w.Patient, w.mayRefuse = true, false
		return [3]func(){func() { w.resize(a, 160*kib) }, func() { w.alloc(128 * kib) }, func() { w.heap.Stats() }}
	}},
	{name: "no-false-refusal-of-spare", long: true, machine: machine{limit: 512 * kib}, setUp: func(w *world) [3]func() {
		w.gapOn(0, 512*kib)
		w.Patient, w.mayRefuse = true, false
		return [3]func(){func() { w.allocAligned(16*kib, 256*kib) }, func() { w.alloc(320 * kib) }, func() { w.heap.Stats() }}
	}},
	{name: "no-false-refusal-of-gathered", long: true, machine: machine{limit: 128 * kib}, setUp: func(w *world) [3]func() {
		w.gapOn(0, 20*kib)
		w.On(3, func() { w.free(w.allocAligned(96*kib, 32*kib)) })
		w.Patient, w.mayRefuse = true, false
		return [3]func(){func() { w.alloc(24 * kib) }, func() { w.alloc(48 * kib) }, w.release}
	}},
}
