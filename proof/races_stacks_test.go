//go:build quarryhooks && linux

package proof

// cachedRun is a block that is parked whole when it is freed.
const cachedRun = 64 * kib

// parkOn leaves n blocks of this size on a stack of a P, with room for more.
func (w *world) parkOn(p, n, size int) {
	before := w.heap.Stats().Cached
	w.On(p, func() { w.free(w.allocMany(n, size)...) })
	if w.heap.Stats().Cached < before+int64(n*size) {
		w.Failf("the scenario is stale: the blocks are not parked")
	}
}

// canSteal has each of some Ps miss once, after which its fast path steals blocks of this size.
func (w *world) canSteal(size int, ps ...int) {
	for _, p := range ps {
		w.On(p, func() { w.alloc(size) })
		w.On(p, func() { w.alloc(size) }) // which starts its countdown
	}
}

func allocs(w *world, size int) func() { return func() { w.alloc(size) } }

// lastBlock has an owner and two thieves want the one block that is parked.
func lastBlock(size int) func(*world) [3]func() {
	return func(w *world) [3]func() {
		w.canSteal(size, 0, 1, 2)
		w.parkOn(0, 1, size)
		return [3]func(){allocs(w, size), allocs(w, size), allocs(w, size)}
	}
}

var stackRaces = []race{
	{name: "last-run", setUp: lastBlock(cachedRun)},
	{name: "last-of-a-slab", setUp: lastBlock(halfSlab * 2)},
	// While a thief has read the slot, the owner takes that block and parks another in its place.
	{name: "same-ends-again", setUp: func(w *world) [3]func() {
		w.canSteal(cachedRun, 0, 1)
		other := w.alloc(cachedRun)
		w.parkOn(0, 1, cachedRun)
		return [3]func(){func() { w.alloc(cachedRun); w.free(other) }, allocs(w, cachedRun), w.release}
	}},
	{name: "push-beside-thief", setUp: func(w *world) [3]func() {
		w.canSteal(cachedRun, 0, 1, 2)
		a := w.alloc(cachedRun)
		w.parkOn(0, 1, cachedRun)
		return [3]func(){func() { w.free(a) }, func() { w.allocMany(2, cachedRun) }, allocs(w, cachedRun)}
	}},
	// A thief moves blocks from a cache that a drain has yet to reach, to one that it has emptied.
	{name: "release-beside-thief", setUp: func(w *world) [3]func() {
		w.canSteal(cachedRun, 0)
		w.parkOn(3, 4, cachedRun)
		return [3]func(){func() { w.allocZeroed(cachedRun) }, w.release, w.tick}
	}},
	// A longer run serves, is cut down, and goes back.
	{name: "longer-run", setUp: func(w *world) [3]func() {
		w.canSteal(160*kib, 1)
		w.parkOn(0, 2, 256*kib)
		return [3]func(){func() { w.resize(w.alloc(144*kib), 176*kib) }, w.pair(160 * kib), w.release}
	}},
	// Its tail is cut off while its owner frees it, or grows it.
	{name: "trim-beside-free", setUp: func(w *world) [3]func() {
		w.parkOn(0, 1, 256*kib)
		a := w.alloc(144 * kib)
		return [3]func(){func() { w.free(a); w.alloc(256 * kib) }, w.release, w.release}
	}},
	{name: "trim-beside-resize", setUp: func(w *world) [3]func() {
		w.parkOn(0, 1, 256*kib)
		a := w.alloc(144 * kib)
		return [3]func(){func() { w.resize(a, 208*kib) }, w.release, allocs(w, cachedRun)}
	}},
	{name: "run-parked-twice", setUp: func(w *world) [3]func() {
		w.canSteal(cachedRun, 0, 1)
		return w.freeTwice(cachedRun)
	}},
	// A slab takes its pages from parked runs, on a P that another goroutine is using.
	{name: "spare", sharedP: true, long: true, setUp: func(w *world) [3]func() {
		w.parkOn(0, 2, cachedRun)
		return [3]func(){allocs(w, kib), w.pair(cachedRun), w.release}
	}},
	{name: "grow-into-parked", long: true, setUp: func(w *world) [3]func() {
		a := w.alloc(144 * kib)
		w.parkOn(1, 1, cachedRun)
		return [3]func(){func() { w.resize(a, 176*kib) }, allocs(w, cachedRun), w.release}
	}},
	// Two runs share a tile of the page map: one ends in it, and the other starts.
	{name: "shared-tile", machine: machine{uncached: true}, setUp: func(w *world) [3]func() {
		blocks := w.allocMany(2, 36*kib)
		return [3]func(){
			func() { w.free(blocks[0]); w.alloc(36 * kib) },
			func() { w.free(blocks[1]); w.alloc(44 * kib) },
			func() { w.alloc(quarterSlab) },
		}
	}},
	// Parked runs are on their way to the spans.
	{name: "no-false-refusal-of-flushed", long: true, machine: machine{limit: 704 * kib}, setUp: func(w *world) [3]func() {
		a := w.alloc(144 * kib)
		w.parkOn(3, 1, 512*kib)
		w.Patient, w.mayRefuse = true, false
		return [3]func(){func() { w.resize(a, 160*kib) }, allocs(w, 128*kib), func() { w.heap.Stats() }}
	}},
	// The only room is a tail, which another goroutine is cutting off.
	{name: "no-false-refusal-of-tail", machine: machine{limit: 256 * kib}, setUp: func(w *world) [3]func() {
		w.parkOn(3, 1, 256*kib)
		a := w.alloc(144 * kib)
		w.Patient, w.mayRefuse = true, false
		return [3]func(){func() { w.resize(a, 160*kib) }, allocs(w, cachedRun), w.release}
	}},
	{name: "no-false-refusal-of-spare", long: true, machine: machine{limit: 512 * kib}, setUp: func(w *world) [3]func() {
		w.parkOn(0, 1, 512*kib)
		w.Patient, w.mayRefuse = true, false
		return [3]func(){func() { w.allocAligned(16*kib, 256*kib) }, allocs(w, 320*kib), func() { w.heap.Stats() }}
	}},
	// The only room is in the hands of a thief.
	{name: "no-false-refusal-of-stolen", long: true, machine: machine{limit: 6 * cachedRun}, setUp: func(w *world) [3]func() {
		w.canSteal(cachedRun, 0)
		w.parkOn(3, 4, cachedRun)
		w.Patient, w.mayRefuse = true, false
		return [3]func(){allocs(w, cachedRun), func() { w.allocMany(3, cachedRun) }, func() { w.heap.Stats() }}
	}},
}
