//go:build quarryhooks && linux

package proof

import (
	"errors"

	"github.com/quarry-alloc/quarry/api"
)

// A slab has 4 blocks of the first size, which are whole OS pages. It has 16 of the
// second, which share OS pages with their neighbours.
const (
	evenBlock   = 8 * kib
	unevenBlock = 5000
)

// sparseSlabs fills slabs with blocks of a size, and frees all but the given number
// at the start of each. It returns the survivors, by slab.
func (w *world) sparseSlabs(size, perSlab int, keep ...int) (survivors [][]*stampedBlock) {
	blocks := w.allocMany(len(keep)*perSlab, size)
	for i, n := range keep {
		survivors = append(survivors, blocks[i*perSlab:][:n])
		w.free(blocks[i*perSlab:][n:perSlab]...)
	}
	return survivors
}

// mustHollow releases, and checks that the slabs gave something back.
func (w *world) mustHollow() {
	if w.heap.Release() == 0 {
		w.Failf("the scenario is stale: nothing was hollowed")
	}
}

var hollowRaces = []race{
	{name: "hollow-while-taking", machine: machine{uncached: true}, setUp: hollowBesideUse},
	{name: "hollow-keeps-contents", machine: machine{uncached: true, purgeKeeps: true}, setUp: hollowBesideUse},
	{name: "hollow-64KiB-pages", machine: machine{uncached: true, pageSize: 64 * kib}, setUp: func(w *world) [3]func() {
		kept := w.sparseSlabs(15*kib, 16, 1)[0]
		return [3]func(){w.release, func() { w.alloc(15 * kib); w.free(kept...) }, w.release}
	}},
	// The slab's last block goes while it is being hollowed, and its pages are reused.
	{name: "hollow-while-retiring", long: true, machine: machine{uncached: true}, setUp: func(w *world) [3]func() {
		kept := w.sparseSlabs(unevenBlock, 16, 1)[0]
		return [3]func(){w.release, func() { w.free(kept...); w.allocZeroed(144 * kib) }, func() { w.alloc(unevenBlock) }}
	}},
	{name: "refill", machine: machine{uncached: true}, setUp: func(w *world) [3]func() {
		kept := w.sparseSlabs(unevenBlock, 16, 2)[0]
		w.mustHollow()
		return [3]func(){
			func() { w.allocZeroed(unevenBlock) },
			func() { w.free(kept[1]); w.alloc(unevenBlock) },
			func() { w.free(kept[0]) },
		}
	}},
	{name: "refill-at-the-limit", machine: machine{uncached: true, limit: 32 * kib}, setUp: func(w *world) [3]func() {
		w.sparseSlabs(evenBlock, 4, 1)
		w.mustHollow()
		return [3]func(){func() { w.alloc(evenBlock) }, func() { w.alloc(20 * kib) }, func() { w.alloc(evenBlock) }}
	}},
	// A second free must be refused between any two steps of the hollowing that wipes its mark.
	{name: "double-free-hollow", setUp: func(w *world) [3]func() {
		blocks := w.allocMany(4, evenBlock)
		w.free(blocks[1:]...)
		return [3]func(){w.release, func() { w.heap.Stats(); w.Quietly(func() { w.mustNotBeLive(blocks[2].bytes) }) }, w.release}
	}, after: (*world).release},
	// The slab of a freed block is hollowed, retired and replaced while it is asked about.
	{name: "size-of-freed-block", long: true, machine: machine{uncached: true}, setUp: func(w *world) [3]func() {
		blocks := w.allocMany(4, evenBlock)
		w.free(blocks[1:]...)
		ask := func() { w.mustHaveNoSize(blocks[2]) }
		return [3]func(){ask, func() { w.release(); w.free(blocks[0]); w.alloc(48 * kib) }, ask}
	}},
	{name: "size-of-hollow-block", machine: machine{uncached: true}, setUp: func(w *world) [3]func() {
		blocks := w.allocMany(4, evenBlock)
		w.free(blocks[1:]...)
		w.mustHollow()
		// The alignment keeps the new block from starting where the hollow one did, which would make that live.
		reuse := func() { w.free(blocks[0]); w.allocAligned(32*kib, 2*evenBlock) }
		return [3]func(){func() { w.mustNotBeLive(blocks[1].bytes) }, reuse, w.release}
	}},
	{name: "sweep-hollows", long: true, after: (*world).sweepUntilAsleep, machine: machine{uncached: true}, setUp: func(w *world) [3]func() {
		kept := w.sparseSlabs(evenBlock, 4, 2)[0]
		w.tick()
		return [3]func(){w.tick, func() { w.free(kept[1]) }, func() { w.alloc(evenBlock) }}
	}},
	{name: "huge-page", long: true, machine: machine{uncached: true, hugePages: true}, setUp: func(w *world) [3]func() {
		w.allocAligned(2*mib, 2*mib)
		return [3]func(){func() { w.alloc(quarterSlab) }, func() { w.alloc(shortRun) }, w.release}
	}},
	{name: "aligned-hole", machine: machine{uncached: true}, setUp: func(w *world) [3]func() {
		a := w.allocAligned(2*mib, 2*mib)
		w.alloc(shortRun)
		w.free(a)
		aligned := func() { w.allocAligned(2*mib, 2*mib) }
		return [3]func(){aligned, func() { w.alloc(shortRun) }, aligned}
	}},
}

func hollowBesideUse(w *world) [3]func() {
	kept := w.sparseSlabs(evenBlock, 4, 2)[0]
	return [3]func(){w.release, func() { w.allocZeroed(evenBlock) }, func() { w.free(kept[1]) }}
}

func (w *world) mustHaveNoSize(freed *stampedBlock) {
	if size := w.heap.UsableSize(freed.bytes); size != 0 {
		w.Failf("a freed block has a usable size of %d", size)
	}
}

// mustNotBeLive checks that the heap knows b to be free.
func (w *world) mustNotBeLive(b []byte) {
	defer func() {
		if err, ok := recover().(error); !ok || !errors.Is(err, api.ErrInvalidFree) {
			w.Failf("a second free gave %v", err)
		}
	}()
	w.heap.Free(b)
}

var relocateRaces = []race{
	{name: "two-relocations", machine: machine{uncached: true}, setUp: func(w *world) [3]func() {
		slabs := w.sparseSlabs(quarterSlab, 4, 3, 1, 1)
		return [3]func(){
			func() { w.relocate(slabs[1][0]) },
			func() { w.relocate(slabs[2][0]) },
			func() { w.alloc(quarterSlab) },
		}
	}},
	// The slab that the block is leaving, and the one that it is going to, both empty.
	{name: "relocate-while-freeing", machine: machine{uncached: true}, setUp: func(w *world) [3]func() {
		slabs := w.sparseSlabs(quarterSlab, 4, 1, 1, 2)
		return [3]func(){
			func() { w.relocate(slabs[2][0]) },
			func() { w.free(slabs[2][1], slabs[0][0]); w.alloc(halfSlab) },
			w.release,
		}
	}},
	// Once the old block is free, its next owner writes to it.
	{name: "relocate-and-reuse", machine: machine{uncached: true}, setUp: func(w *world) [3]func() {
		slabs := w.sparseSlabs(quarterSlab, 4, 3, 1)
		return [3]func(){func() { w.relocate(slabs[1][0]) }, func() { w.alloc(halfSlab) }, w.release}
	}},
	// Every other block of a slab is aligned by luck, and one of them is promised that.
	{name: "relocate-anchored", machine: machine{uncached: true}, setUp: func(w *world) [3]func() {
		const size, perSlab = 12 * kib, 4
		slabs := w.sparseSlabs(size, perSlab, 1, 1, 1, 1, 3)
		lucky := slabs[4][2]
		w.reallocAligned(lucky, size, 8*kib)
		return [3]func(){
			func() { w.relocate(lucky); w.relocate(lucky) },
			func() { w.free(slabs[0][0]); w.alloc(size) },
			func() { w.relocate(slabs[4][1]) },
		}
	}},
	{name: "relocate-into-hollow", long: true, machine: machine{uncached: true}, setUp: func(w *world) [3]func() {
		slabs := w.sparseSlabs(evenBlock, 4, 2, 2)
		w.mustHollow()
		return [3]func(){func() { w.relocate(slabs[1][0]) }, func() { w.free(slabs[1][1]); w.alloc(evenBlock) }, w.release}
	}},
}

var resizedRaces = []race{
	// Whatever is freed beside the change must not stay committed over the new limit.
	{name: "lower-limit", long: true, machine: machine{uncached: true, limit: 4 * mib}, setUp: func(w *world) [3]func() {
		blocks := w.allocMany(3, shortRun)
		w.free(blocks[2])
		return [3]func(){func() { w.setLimit(shortRun) }, func() { w.free(blocks[0]) }, func() { w.free(w.alloc(shortRun)) }}
	}, after: func(w *world) {
		if w.committed() > shortRun && w.heap.Stats().InUse <= shortRun {
			w.Failf("%d bytes are committed, over the limit and idle", w.committed())
		}
	}},
	{name: "remove-limit", long: true, machine: machine{uncached: true}, setUp: func(w *world) [3]func() {
		w.setLimit(int64(wholeSlab))
		w.alloc(wholeSlab)
		w.mayRefuse = true
		return [3]func(){func() { w.setLimit(0) }, func() { w.alloc(quarterSlab) }, func() { w.setLimit(2 * mib) }}
	}},
	// Neither a new block nor a remapped one may be committed under a limit that has gone.
	{name: "first-limit", long: true, machine: machine{uncached: true}, setUp: func(w *world) [3]func() {
		a := w.allocAligned(160*kib, 4*mib)
		w.Patient, w.mayRefuse = true, true
		return [3]func(){func() {
			w.setLimit(256 * kib)
			w.Quietly(func() { w.limit = max(w.committed(), 256*kib) })
			w.Invariant = w.checkLimit
		}, func() { w.realloc(a, hugeSize) }, func() { w.alloc(shortRun) }}
	}},
	{name: "release-beside-sweep", machine: machine{uncached: true}, setUp: func(w *world) [3]func() {
		w.free(w.alloc(hugeSize))
		w.Patient = true
		return [3]func(){func() {
			if w.release(); w.committed() != 0 {
				w.Failf("Release left %d idle bytes", w.committed())
			}
		}, w.tick, func() { w.heap.Stats() }}
	}},
	{name: "carry", long: true, machine: machine{uncached: true, limit: 512 * kib}, setUp: func(w *world) [3]func() {
		a := w.alloc(256 * kib)
		w.alloc(48 * kib) // in the way
		return [3]func(){func() { w.realloc(a, 384*kib) }, func() { w.allocZeroed(64 * kib) }, w.release}
	}},
}

// There is room for all of these, so none may be refused.
var roomRaces = []race{
	// A move into a hollow block commits for a moment what another size needs.
	{name: "no-false-refusal-of-exchange", long: true, machine: machine{uncached: true, limit: 64 * kib}, setUp: func(w *world) [3]func() {
		slabs := w.sparseSlabs(evenBlock, 4, 2, 2)
		w.mustHollow()
		w.Patient, w.mayRefuse = true, false
		return [3]func(){func() { w.relocate(slabs[1][0]) }, func() { w.alloc(32 * kib) }, func() { w.heap.Stats() }}
	}},
	// One has begun to hollow, so the other does not think it worth while.
	{name: "no-false-refusal-of-hollowing", long: true, machine: machine{uncached: true, limit: 64 * kib}, setUp: func(w *world) [3]func() {
		w.sparseSlabs(evenBlock, 4, 1, 1)
		w.Patient, w.mayRefuse = true, false
		return [3]func(){w.release, func() { w.alloc(32 * kib) }, func() { w.heap.Stats() }}
	}},
	// One has the only slab with room in hand while the other looks.
	{name: "no-false-refusal-of-held-slab", long: true, machine: machine{uncached: true, limit: int64(wholeSlab)}, setUp: func(w *world) [3]func() {
		w.alloc(quarterSlab)
		w.Patient, w.mayRefuse = true, false
		alloc := func() { w.alloc(quarterSlab) }
		return [3]func(){alloc, alloc, alloc}
	}},
	{name: "no-false-refusal-of-relocation", long: true, machine: machine{uncached: true, limit: int64(2 * wholeSlab)}, setUp: func(w *world) [3]func() {
		slabs := w.sparseSlabs(quarterSlab, 4, 2, 2)
		w.Patient, w.mayRefuse = true, false
		alloc := func() { w.alloc(quarterSlab) }
		return [3]func(){func() { w.relocate(slabs[1][0]) }, alloc, alloc}
	}},
}
