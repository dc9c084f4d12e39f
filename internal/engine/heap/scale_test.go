package heap_test

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/heap"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

// BenchmarkScaleLiveBlocks replaces blocks in a heap that holds many. Each round
// frees 4,096 of them, more than a cache keeps, and allocates as many.
//
// With window=all they are picked from the whole heap, so that the time includes
// the processor's cache misses. With a window of 64K they come from the same
// number of blocks whatever the heap's size, which leaves the allocator's share.
func BenchmarkScaleLiveBlocks(b *testing.B) {
	const size, round = 32, 4096
	for _, live := range []int{1e6, 1e7, 1e8} {
		b.Run(fmt.Sprint("live=", live), func(b *testing.B) {
			h := openHeap(b, heap.Config{})
			blocks := make([]mem.Addr, live)
			for i := range blocks {
				blocks[i] = mem.Start(testutil.MustAlloc(b, h, size, 0))
			}
			stats := h.Stats()
			for _, window := range []struct {
				name   string
				blocks []mem.Addr
			}{{"64K", blocks[live-1<<16:]}, {"all", blocks}} {
				b.Run("window="+window.name, func(b *testing.B) {
					rng, stride := rand.New(rand.NewPCG(1, 2)), len(window.blocks)/round
					var picked [round]*mem.Addr
					for done := 0; done < b.N; done += round {
						for i := range picked {
							picked[i] = &window.blocks[i*stride+rng.IntN(stride)]
							h.Free(picked[i].Block(size, size))
						}
						for _, slot := range picked {
							block, err := h.Alloc(size, 0)
							if err != nil {
								b.Fatal(err)
							}
							*slot = mem.Start(block)
						}
					}
					b.ReportMetric(100*float64(stats.Metadata)/float64(stats.Mapped), "metadata-%mapped")
					b.ReportMetric(float64(stats.Committed)/float64(stats.InUse), "committed/live")
				})
			}
		})
	}
}

// BenchmarkScaleFindRun allocates a run that fits none of the holes that riddle
// the heap, while other runs are freed and allocated all over it. The memory is
// never touched.
func BenchmarkScaleFindRun(b *testing.B) {
	const hole = 576 * kib
	for _, gib := range []int{1, 4, 16} {
		b.Run(fmt.Sprintf("heap=%dGiB", gib), func(b *testing.B) {
			h := openHeap(b, heap.Config{ReleaseAfter: -1})
			var holes, live [][]byte
			for range int(int64(gib) << 30 / (2 * hole)) {
				holes, live = append(holes, testutil.MustAlloc(b, h, hole, 0)), append(live, testutil.MustAlloc(b, h, hole, 0))
			}
			testutil.FreeAll(h, holes)
			rng := rand.New(rand.NewPCG(1, 2))
			for b.Loop() {
				// Growing and shrinking in place resets the hints, and leaves the holes.
				i := rng.IntN(len(live))
				grown, _ := h.Resize(live[i], hole+64*kib)
				live[i], _ = h.Resize(grown, hole)
				block, err := h.Alloc(5*mib, 0) // too long to be cached
				if err != nil {
					b.Fatal(err)
				}
				h.Free(block)
			}
		})
	}
}
