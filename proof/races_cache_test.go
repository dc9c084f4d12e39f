//go:build quarryhooks && linux

package proof

import (
	"errors"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/slab"
)

// The smallest slab, and block sizes of which it has two and four.
var (
	wholeSlab   = slab.Size(mem.FirstClass)
	halfSlab    = wholeSlab / 2
	quarterSlab = wholeSlab / 4
)

// Blocks up to 1 KiB go through bins.
var slabRaces = []race{
	{name: "last-two-blocks", machine: machine{uncached: true}, setUp: func(w *world) [3]func() {
		blocks := w.allocMany(2, halfSlab)
		return [3]func(){
			func() { w.free(blocks[0]) },
			func() { w.free(blocks[1]); w.alloc(quarterSlab) },
			func() { w.alloc(halfSlab) },
		}
	}},
	// The first worker's hint leads to a slab that is by then of another class.
	{name: "descriptor-reuse", machine: machine{uncached: true}, setUp: func(w *world) [3]func() {
		a := w.alloc(halfSlab)
		return [3]func(){
			func() { w.alloc(halfSlab) },
			func() { w.free(a); w.alloc(quarterSlab) },
			func() { w.alloc(quarterSlab) },
		}
	}},
	{name: "take-while-freeing", machine: machine{uncached: true}, setUp: func(w *world) [3]func() {
		blocks := w.allocMany(4, quarterSlab)
		w.free(blocks[0])
		return [3]func(){
			func() { w.alloc(quarterSlab) },
			func() { w.free(blocks[1]); w.alloc(quarterSlab) },
			func() { w.free(blocks[2:]...) },
		}
	}},
	// The next slab uses its free list while the last is still being retired.
	{name: "retire", machine: machine{uncached: true}, setUp: func(w *world) [3]func() {
		a := w.alloc(halfSlab)
		return [3]func(){
			func() { w.free(a) },
			func() { w.free(w.allocMany(2, quarterSlab)[0]) },
			w.release,
		}
	}},
	// A search tidies the index while full slabs are listed. The limit keeps it from
	// listing a new one, which would mend any damage.
	{name: "index", machine: machine{uncached: true, limit: int64(2 * wholeSlab)}, setUp: func(w *world) [3]func() {
		blocks := w.allocMany(4, halfSlab)
		return [3]func(){
			func() { w.alloc(halfSlab) },
			func() { w.free(blocks[0]) },
			func() { w.free(blocks[2]) },
		}
	}},
	// One P refills from a slab, while others give blocks back to it.
	{name: "held-slab", setUp: func(w *world) [3]func() {
		blocks := w.allocMany(3, kib)
		return [3]func(){
			func() { w.allocMany(2, kib) },
			func() { w.free(blocks[:2]...); w.release() },
			func() { w.free(blocks[2]); w.alloc(kib) },
		}
	}},
}

// warm leaves a few blocks of this size in the caches of the first n Ps.
func (w *world) warm(n, size int) {
	for range 2 {
		var blocks [][]*stampedBlock // all are out at once, or each P would steal the last one's
		for p := range n {
			w.On(p, func() { blocks = append(blocks, w.allocMany(2, size)) })
		}
		for p := range n {
			w.On(p, func() { w.free(blocks[p]...) })
		}
	}
	if cached := w.heap.Stats().Cached; cached < int64(n*size) {
		w.Failf("the scenario is stale: only %d bytes are cached", cached)
	}
}

func (w *world) pair(size int) func() { return func() { w.free(w.alloc(size)) } }

var cacheRaces = []race{
	{name: "release-cache", setUp: func(w *world) [3]func() {
		w.warm(1, kib)
		return [3]func(){func() { w.pair(kib)(); w.allocZeroed(kib) }, w.release, w.release}
	}},
	{name: "release-during-refill", setUp: func(w *world) [3]func() {
		a := w.alloc(kib)
		return [3]func(){func() { w.allocMany(2, kib) }, w.release, func() { w.free(a) }}
	}},
	{name: "release-during-flush", setUp: func(w *world) [3]func() {
		blocks := w.allocMany(6, 16*kib)
		w.free(blocks[:4]...)
		return [3]func(){func() { w.free(blocks[4:]...) }, w.release, func() { w.alloc(16 * kib) }}
	}},
	{name: "batch", setUp: func(w *world) [3]func() {
		w.warm(1, quarterSlab)
		return [3]func(){func() { w.batch(3, quarterSlab) }, w.release, func() { w.alloc(quarterSlab) }}
	}},
	{name: "shared-P", sharedP: true, setUp: func(w *world) [3]func() {
		a := w.alloc(kib)
		return [3]func(){
			func() { w.allocMany(2, kib) },
			func() { w.alloc(kib); w.free(a) },
			w.release,
		}
	}},
	{name: "shared-P-release", sharedP: true, setUp: func(w *world) [3]func() {
		w.warm(1, kib)
		return [3]func(){w.pair(kib), w.release, w.release}
	}},
	{name: "first-use", sharedP: true, setUp: func(w *world) [3]func() {
		blocks := w.allocMany(3, 32*kib)
		w.FirstP = 1
		return [3]func(){
			func() { w.free(blocks[0]) },
			func() { w.free(blocks[1]) },
			func() { w.free(blocks[2]) },
		}
	}},
	{name: "migration", migrate: true, setUp: func(w *world) [3]func() {
		a := w.alloc(32 * kib)
		w.On(1, func() { w.alloc(kib) })
		return [3]func(){
			func() { w.alloc(kib) },
			func() { w.realloc(a, kib) },
			w.release,
		}
	}},
	{name: "sweeper", after: (*world).sweepUntilAsleep, setUp: func(w *world) [3]func() {
		w.warm(1, kib)
		w.tick()
		return [3]func(){w.pair(kib), w.tick, w.release}
	}},
	// A sweep holds a slab as its last block is freed, and so is the one to free its pages.
	{name: "release-beside-sweep", machine: machine{uncached: true}, setUp: func(w *world) [3]func() {
		blocks := w.allocMany(4, quarterSlab)
		w.free(blocks[1:]...)
		w.Patient = true
		return [3]func(){w.tick, func() {
			w.free(blocks[0])
			if w.release(); w.committed() != 0 && !w.Stopped() {
				w.Failf("Release left %d bytes of an empty heap", w.committed())
			}
		}, func() { w.heap.Stats() }}
	}},
	// The sweeper is about to find nothing, and go to sleep.
	{name: "sweeper-sleeps", after: (*world).sweepUntilAsleep, setUp: func(w *world) [3]func() {
		a, b := w.alloc(shortRun), w.alloc(32*kib)
		w.release()
		return [3]func(){func() { w.free(a) }, w.tick, func() { w.free(b) }}
	}},
	// Two caches borrow, to hold a slab and to grow, while a drain repays.
	{name: "budget", long: true, setUp: func(w *world) [3]func() {
		borrow := func() { w.alloc(kib); w.alloc(kib / 2) }
		return [3]func(){borrow, w.release, borrow}
	}},
	{name: "close", setUp: func(w *world) [3]func() {
		w.warm(1, kib)
		a := w.alloc(kib)
		w.Patient, w.closed = true, true
		use := func(b []byte, size int) {
			b, err := w.heap.Realloc(b, size, 0)
			if !errors.Is(err, api.ErrClosed) {
				w.must(err)
			}
			w.heap.Free(b)
		}
		return [3]func(){
			func() { use(a.bytes, 4*kib) },
			func() { w.must(w.heap.Close()) },
			func() { use(nil, shortRun) },
		}
	}, after: (*world).checkUnmapped},
}

var limitRaces = []race{
	{name: "room-for-one", machine: machine{limit: 2 * shortRun}, setUp: func(w *world) [3]func() {
		a := w.alloc(shortRun)
		return [3]func(){
			func() { w.alloc(shortRun) },
			func() { w.resize(a, mib) },
			func() { w.alloc(64 * kib) },
		}
	}},
	{name: "huge-or-run", machine: machine{limit: 2*hugeSize + shortRun}, setUp: func(w *world) [3]func() {
		w.pair(shortRun)()
		w.release()
		a := w.alloc(hugeSize)
		return [3]func(){
			func() { w.realloc(a, 2*hugeSize) },
			func() { w.alloc(mib) },
			func() { w.alloc(hugeSize) },
		}
	}},
	// The room is in the cache of a P that is using it.
	{name: "drain", machine: machine{limit: 128 * kib}, setUp: func(w *world) [3]func() {
		w.warm(1, kib)
		return [3]func(){w.pair(kib), func() { w.alloc(128 * kib) }, w.release}
	}},
	// There is room for all, once what is idle has been found, so none may be refused.
	{name: "no-false-refusal", long: true, machine: machine{limit: 2 * shortRun}, setUp: func(w *world) [3]func() {
		w.On(3, func() { w.pair(512 * kib)(); w.free(w.alloc(512*kib), w.alloc(shortRun)) })
		w.Patient, w.mayRefuse = true, false
		return [3]func(){func() { w.alloc(mib) }, w.release, func() { w.alloc(160 * kib) }}
	}},
	// Growth that the OS will refuse is charged for a moment.
	{name: "no-false-refusal-of-remap", machine: machine{limit: 256 * mib}, setUp: func(w *world) [3]func() {
		w.alloc(hugeSize) // in the way
		a := w.alloc(hugeSize)
		w.Patient, w.mayRefuse = true, false
		return [3]func(){func() { w.resize(a, 208*mib) }, func() { w.alloc(hugeSize) }, w.release}
	}},
	// The room is a kept block, which a request that cannot fit is looking at.
	{name: "no-false-refusal-of-kept", machine: machine{limit: 73 * mib}, setUp: func(w *world) [3]func() {
		w.alloc(2 * mib)
		w.pair(64 * mib)()
		w.Patient, w.mayRefuse = true, false
		return [3]func(){
			func() {
				if _, err := w.heap.Alloc(72*mib, 0); err == nil {
					w.Failf("a block was granted beyond the limit")
				}
			},
			func() { w.allocAligned(10*mib, 4*mib) },
			w.release,
		}
	}},
}
