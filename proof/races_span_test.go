//go:build quarryhooks && linux

package proof

import (
	"errors"

	"github.com/quarry-alloc/quarry/api"
)

// A word of the bitmap covers 256 KiB. A group with its own hint covers 8 MiB, as
// does the first region.
const (
	shortRun = 640 * kib
	longRun  = 1536 * kib
	hugeSize = 36 * mib
)

// pastTheCaches has every call of some races reach the spans.
func pastTheCaches(races []race) []race {
	for i := range races {
		races[i].uncached = true
	}
	return races
}

var spanRaces = pastTheCaches([]race{
	{name: "claim", setUp: func(w *world) [3]func() {
		a := w.alloc(shortRun)
		return [3]func(){
			func() { w.alloc(longRun) },
			func() { w.free(w.alloc(shortRun)) },
			func() { w.free(a) },
		}
	}},
	// The aligned blocks land in the second and third words of the long claim.
	{name: "rollback", setUp: func(w *world) [3]func() {
		w.alloc(shortRun)
		return [3]func(){
			func() { w.alloc(longRun) },
			func() { w.allocAligned(16*kib, mib) },
			func() { w.allocAligned(16*kib, 2*mib) },
		}
	}},
	{name: "grow-in-place", setUp: func(w *world) [3]func() {
		a := w.alloc(shortRun)
		return [3]func(){
			func() { w.resize(a, longRun) },
			func() { w.allocAligned(16*kib, mib) },
			func() { w.alloc(shortRun) },
		}
	}},
	{name: "shrink-in-place", setUp: func(w *world) [3]func() {
		a, b := w.alloc(shortRun), w.alloc(longRun)
		return [3]func(){
			func() { w.resize(b, shortRun) },
			func() { w.alloc(shortRun) },
			func() { w.resize(a, mib); w.free(a) },
		}
	}},
	// A search fails and leaves a hint, while frees make it untrue.
	{name: "hints", setUp: func(w *world) [3]func() {
		blocks := w.allocMany(4, shortRun)
		w.free(blocks[1])
		return [3]func(){
			func() { w.alloc(2 * shortRun) },
			func() { w.free(blocks[0]) },
			func() { w.free(blocks[2]); w.alloc(2 * shortRun) },
		}
	}},
	// The hint that one search is watching is reset, and then watched by another.
	{name: "hints-ABA", setUp: func(w *world) [3]func() {
		blocks := w.allocMany(3, shortRun)
		w.free(blocks[2])
		w.alloc(shortRun)
		return [3]func(){w.release, func() { w.free(blocks[0]); w.alloc(longRun) }, func() { w.free(blocks[1]) }}
	}},
	// The free pages start in one group, and grow in the next.
	{name: "hints-across-groups", setUp: func(w *world) [3]func() {
		w.alloc(15 * mib)
		blocks := w.allocMany(4, mib)
		w.free(blocks[0])
		return [3]func(){
			func() { w.alloc(2 * mib) },
			func() { w.free(blocks[1]) },
			func() { w.free(blocks[2]) },
		}
	}},
	{name: "first-region", setUp: func(w *world) [3]func() {
		grow := func() { w.alloc(shortRun) }
		return [3]func(){grow, grow, grow}
	}},
	{name: "next-region", long: true, setUp: func(w *world) [3]func() {
		a := w.alloc(2 * mib)
		w.alloc(5 * mib)
		return [3]func(){
			func() { w.alloc(longRun) },
			func() { w.alloc(2 * mib) },
			func() { w.free(a) },
		}
	}},
	{name: "double-free-run", setUp: func(w *world) [3]func() { return w.freeTwice(shortRun) }},
})

// freeTwice has two workers free one block, of which exactly one must be refused.
func (w *world) freeTwice(size int) [3]func() {
	b := w.alloc(size)
	w.disown(b)
	calls, refusals := 0, 0
	free := func() {
		defer func() {
			if cause := recover(); cause != nil {
				if err, ok := cause.(error); !ok || !errors.Is(err, api.ErrInvalidFree) {
					panic(cause)
				}
				refusals++
			}
			if calls++; calls == 2 && refusals != 1 {
				w.Failf("%d of two frees of one block were refused", refusals)
			}
		}()
		w.heap.Free(b.bytes)
	}
	return [3]func(){free, free, w.release}
}

var purgeRaces = pastTheCaches([]race{
	{name: "release-pages", setUp: releaseBesideReuse},
	{name: "release-keeps-contents", machine: machine{purgeKeeps: true}, setUp: releaseBesideReuse},
	// The blocks share pages of the OS with the free ones.
	{name: "release-64KiB-pages", machine: machine{pageSize: 64 * kib}, setUp: func(w *world) [3]func() {
		blocks := w.allocMany(3, 144*kib)
		w.free(blocks[1])
		return [3]func(){
			w.release,
			func() { w.allocAligned(16*kib, 32*kib) },
			func() { w.free(blocks[2]) },
		}
	}},
	// A purge also discards the descriptors of its pages, which new slabs want.
	{name: "discard-descriptors", long: true, machine: machine{uncached: true}, setUp: func(w *world) [3]func() {
		w.free(w.alloc(2 * mib))
		w.alloc(shortRun)
		return [3]func(){
			w.release,
			func() { w.allocMany(16, halfSlab) },
			func() { w.free(w.alloc(16 * kib)) },
		}
	}},
	// A purge that loses some of its pages to an allocation still gives back the rest.
	{name: "release-loses-its-claim", long: true, setUp: func(w *world) [3]func() {
		w.pair(3 * mib)()
		return [3]func(){w.release, func() { w.alloc(mib) }, func() { w.heap.Stats() }}
	}, after: func(w *world) {
		if left := w.committed(); left > 2*mib {
			w.Failf("%d bytes are committed after Release, with 1 MiB live", left)
		}
	}},
	{name: "sweep", after: (*world).sweepUntilAsleep, setUp: func(w *world) [3]func() {
		blocks := w.allocMany(2, shortRun)
		w.free(blocks[0])
		w.tick()
		return [3]func(){
			w.tick,
			func() { w.free(w.alloc(shortRun)) },
			func() { w.free(blocks[1]) },
		}
	}},
})

func releaseBesideReuse(w *world) [3]func() {
	w.free(w.allocAligned(48*kib, 32*kib))
	return [3]func(){
		w.release,
		func() { w.free(w.allocAligned(16*kib, 32*kib)); w.allocZeroed(144 * kib) },
		w.release,
	}
}

var hugeRaces = []race{
	{name: "first-record", machine: machine{uncached: true}, setUp: func(w *world) [3]func() {
		alloc := func() { w.allocAligned(16*kib, 4*mib) }
		return [3]func(){alloc, alloc, alloc}
	}},
	{name: "reuse-kept", setUp: func(w *world) [3]func() {
		w.free(w.alloc(hugeSize))
		return [3]func(){
			func() { w.alloc(hugeSize) },
			func() { w.free(w.alloc(hugeSize)) },
			w.release,
		}
	}},
	{name: "release-kept", after: (*world).sweepUntilAsleep, setUp: func(w *world) [3]func() {
		w.free(w.alloc(hugeSize))
		w.tick()
		return [3]func(){w.release, func() { w.alloc(hugeSize) }, w.tick}
	}},
	{name: "last-kept-slot", setUp: func(w *world) [3]func() {
		blocks := w.allocMany(5, hugeSize)
		w.free(blocks[:3]...)
		return [3]func(){
			func() { w.free(blocks[3]) },
			func() { w.free(blocks[4]) },
			func() { w.alloc(hugeSize) },
		}
	}},
	// The block moves into a gap that it fills, so Linux maps the next where it was.
	{name: "remap", setUp: func(w *world) [3]func() {
		gap, a, b := w.alloc(416*mib), w.alloc(hugeSize), w.alloc(hugeSize)
		w.free(gap)
		return [3]func(){
			func() { w.realloc(b, 384*mib) },
			func() { w.alloc(hugeSize) },
			func() { w.resize(a, mib) },
		}
	}},
	{name: "double-free-huge", setUp: func(w *world) [3]func() { return w.freeTwice(hugeSize) }},
}
