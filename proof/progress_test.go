//go:build quarryhooks && linux

package proof

import (
	"fmt"
	"strings"
	"testing"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/proof/internal/sched"
	"github.com/quarry-alloc/quarry/sizeclass"
)

// stall is some work that is stopped for good at each of its steps in turn.
type stall struct {
	name string
	machine
	// setUp returns the work, which is done on P 0.
	setUp func(w *world) func()
	own   int64 // the size of the worker's own block
	most  int64 // what may stay committed beyond that, when all else is released
}

func stalls() (all []stall) {
	for _, c := range []struct {
		size int
		most int64
	}{
		{64, 64 * kib}, {5000, 80 * kib}, {100 * kib, 112 * kib}, {200 * kib, 0}, {3 * mib, 0}, {hugeSize, 0},
	} {
		all = append(all, stall{name: fmt.Sprint("pair-", c.size), own: int64(sizeclass.Round(mem.Size(c.size))), most: c.most, setUp: func(w *world) func() {
			return func() { w.stallingPair(c.size); w.stallingPair(c.size) }
		}})
	}
	return append(all,
		stall{name: "resize-run", own: 3 * mib, setUp: func(w *world) func() {
			b := w.detach(w.alloc(mib))
			return func() {
				b, _ = w.heap.Resize(b, 3*mib)
				b, _ = w.heap.Resize(b, shortRun)
				w.heap.Free(b)
			}
		}},
		stall{name: "remap-huge", own: 2 * hugeSize, setUp: func(w *world) func() {
			b := w.detach(w.alloc(hugeSize))
			return func() {
				b, err := w.heap.Realloc(b, 2*hugeSize, 0)
				w.must(err)
				w.heap.Free(b)
			}
		}},
		stall{name: "purge", most: 16 * mib, setUp: func(w *world) func() {
			w.free(w.alloc(18 * mib))
			return w.release
		}},
		// A search that has missed must not hide what is freed later.
		stall{name: "search-of-a-full-heap", setUp: func(w *world) func() {
			w.allocMany(8, mib)
			return w.release
		}},
		// A worker that is looking at a kept block has it to itself.
		stall{name: "largest-kept-block", most: 256 * mib, setUp: func(w *world) func() {
			w.free(w.alloc(256 * mib))
			return w.release
		}},
		stall{name: "sweep", most: shortRun, setUp: func(w *world) func() {
			w.warm(1, kib)
			w.free(w.alloc(shortRun))
			w.tick()
			return w.tick
		}},
		stall{name: "hollow", most: 80 * kib, setUp: func(w *world) func() {
			w.sparseSlabs(evenBlock, 4, 1)
			return w.release
		}},
		// It holds its own slab, and two that it might move to.
		stall{name: "relocate", machine: machine{uncached: true}, most: int64(3 * wholeSlab), setUp: func(w *world) func() {
			b := w.detach(w.sparseSlabs(quarterSlab, 4, 1, 1, 1)[2][0])
			return func() {
				b, _ = w.heap.Relocate(b)
				w.heap.Free(b)
			}
		}},
		stall{name: "huge-page", machine: machine{hugePages: true}, most: 2 * mib, setUp: func(w *world) func() {
			w.alloc(shortRun)
			return func() { w.stallingPair(64) }
		}},
		// A drain claims every cache before it empties any.
		stall{name: "drain-of-four-caches", most: 4 * 2 * 256 * kib, setUp: func(w *world) func() {
			w.warm(4, 256*kib)
			return w.release
		}},
		stall{name: "reclaim-at-the-limit", machine: machine{limit: 200 * mib}, own: 80 * mib, most: hugeSize, setUp: func(w *world) func() {
			w.warm(2, kib)
			w.free(w.allocMany(4, hugeSize)...)
			return func() {
				if b, err := w.heap.AllocZeroed(80*mib, 0); !w.refused(err) {
					w.heap.Free(b)
				}
			}
		}},
	)
}

// stallingPair is a pair whose block the world does not know of, and so leaves alone.
func (w *world) stallingPair(size int) {
	b, err := w.heap.Alloc(size, 0)
	w.must(err)
	w.heap.Free(b)
}

func (w *world) detach(b *stampedBlock) []byte {
	w.disown(b)
	return b.bytes
}

// useEverySize allocates, resizes and frees a block of each tier, on two Ps.
func (w *world) useEverySize() {
	w.mayRefuse = false
	for _, size := range []int{64, 5000, 100 * kib, 200 * kib, 3 * mib, hugeSize} {
		var b *stampedBlock
		w.On(0, func() {
			b = w.alloc(size)
			w.resize(b, size*9/8)
			if size <= 5000 || size == hugeSize { // no long copy
				w.realloc(b, 2*size)
			}
		})
		w.On(1, func() {
			w.resize(b, size/2)
			w.realloc(b, 40)
			w.free(b)
		})
	}
}

// TestProgress stops a worker at each step, and has others use the heap. Then it
// lets the worker go on, which must do no harm however late it is.
func TestProgress(t *testing.T) {
	if !inSchedulerProcess(t) {
		return
	}
	e := newExplorer(t)
	for _, c := range stalls() {
		t.Run(c.name, func(t *testing.T) { e.measureStall(t, c) })
	}
}

func (e *explorer) measureStall(t *testing.T, c stall) {
	var worst int64
	e.exhaust(t, c.run(func(w *world) {
		w.Concurrently(sched.Worker{Do: c.setUp(w)})
		w.freeAll()
		w.useEverySize()
		w.tick()
		w.release()
		if worst = max(worst, w.committed()-c.own); worst > c.most {
			w.Failf("a stopped worker withholds %d bytes, and should at most %d", worst, c.most)
		}
	}), sched.Rules{Stop: true})
	t.Logf("%s withholds at worst %d KiB beyond its own block", c.name, worst/kib)
}

// TestProgressWithAFullCache measures the worst that a thread can do by stalling
// while pinned, which is to keep its whole cache.
func TestProgressWithAFullCache(t *testing.T) {
	if !inSchedulerProcess(t) {
		return
	}
	const slots = 1024
	e := newExplorer(t)
	stallIn := func(w *world, size int) func() {
		b, err := w.heap.Alloc(size, 0)
		w.must(err)
		return func() { w.heap.Free(b) }
	}
	t.Run("large-blocks", func(t *testing.T) {
		e.measureStall(t, stall{name: "full stacks, which others can empty,", own: 512 * kib, setUp: func(w *world) func() {
			w.raisePeak()
			w.widenBin(512*kib, 8)
			w.widenBin(256*kib, 16)
			return stallIn(w, 512*kib)
		}})
	})
	// Each cached block is the last of its slab, and keeps all of it committed.
	t.Run("scattered-blocks", func(t *testing.T) {
		size, perSlab := kib, wholeSlab/kib
		e.measureStall(t, stall{name: "one scattered bin", most: int64(slots * wholeSlab), setUp: func(w *world) func() {
			n := byDepth(slots/16, slots)
			w.raisePeak()
			w.widenBin(size, n)
			blocks := w.allocRaw(n*perSlab, size)
			for i, b := range blocks {
				if i%perSlab == 0 {
					w.heap.Free(b)
				} else {
					w.On(1, func() { w.heap.Free(b) })
				}
			}
			return stallIn(w, size)
		}})
	})
}

func (w *world) allocRaw(n, size int) (blocks [][]byte) {
	for range n {
		b, err := w.heap.Alloc(size, 0)
		w.must(err)
		blocks = append(blocks, b)
	}
	return blocks
}

// raisePeak keeps what follows from reaching a new peak, which empties a cache.
func (w *world) raisePeak() { w.pair(400 * mib)() }

// widenBin runs a bin empty and full until it has earned room for about n blocks.
func (w *world) widenBin(size, n int) {
	for range 16 {
		for _, b := range w.allocRaw(n, size) {
			w.heap.Free(b)
		}
	}
}

// TestProgressInRaces stops a worker at each step while another is part-way
// through a call on the same memory.
func TestProgressInRaces(t *testing.T) {
	if !inSchedulerProcess(t) {
		return
	}
	var races []race
	for _, c := range allRaces() {
		// Close waits for calls, and at the limit what is withheld may be missed.
		waits := c.name == "close" || strings.HasPrefix(c.name, "no-false-refusal")
		if !waits && (!c.long || deepRun()) {
			races = append(races, c)
		}
	}
	newExplorer(t).exhaustRaces(t, races, pass{"stop", 2, sched.Rules{Stop: true, Bound: byDepth(0, 1)}})
}
