package heap_test

import (
	"os"
	"runtime"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/heap"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

// setProcs changes GOMAXPROCS until the test ends.
func setProcs(tb testing.TB, n int) {
	old := runtime.GOMAXPROCS(n)
	tb.Cleanup(func() { runtime.GOMAXPROCS(old) })
}

// warmCaches leaves blocks of many classes in the caches of many Ps.
func warmCaches(t *testing.T, h *heap.Heap, workers int) {
	var group errgroup.Group
	for range workers {
		group.Go(func() error {
			for size := 16; size <= 256*kib; size += size / 2 {
				b, err := h.Alloc(size, 0)
				if err != nil {
					return err
				}
				h.Free(b)
				runtime.Gosched()
			}
			return nil
		})
	}
	require.NoError(t, group.Wait())
	require.NotZero(t, h.Stats().Cached)
}

func TestEachSizePhaseCanUseTheWholeLimit(t *testing.T) {
	const limit = 48 * mib
	h := openHeap(t, heap.Config{Limit: limit, ReleaseAfter: -1})
	for _, size := range []int{512, 48 * mib, 4 * kib, mib, 256, 256 * kib, 16 * mib, 64 * kib} {
		blocks := fillToLimit(t, h, size)
		if testutil.LargePages() && len(blocks) < limit/size {
			// Only the rest of the OS pages at the ends of each region's blocks may be lost.
			require.Greater(t, (len(blocks)+1)*size, limit-8*os.Getpagesize(), "size %d", size)
			require.NotEmpty(t, blocks)
		} else {
			require.Equal(t, limit/size, len(blocks), "size %d", size) // Len would print every byte
			require.EqualValues(t, limit, h.Stats().Committed)
		}
		testutil.FreeAll(h, blocks)
	}
	requireEmpty(t, h)
}

func TestLimitReclaimsFromRetiredPs(t *testing.T) {
	const limit = 64 * mib
	setProcs(t, 8)
	h := openHeap(t, heap.Config{Limit: limit, ReleaseAfter: -1})
	warmCaches(t, h, 16)
	runtime.GOMAXPROCS(1)
	h.Free(testutil.MustAlloc(t, h, limit, 0))
	requireEmpty(t, h)
}

func TestGrowthInPlaceReclaimsToo(t *testing.T) {
	h := openHeap(t, heap.Config{Limit: 6 * mib, ReleaseAfter: -1})
	idle, b := testutil.MustAlloc(t, h, 2*mib, 0), testutil.MustAlloc(t, h, 2*mib, 0)
	h.Free(idle)
	b, ok := h.Resize(b, 6*mib)
	require.True(t, ok)
	_, ok = h.Resize(b, 6*mib+1)
	require.False(t, ok)
}

func TestReallocGrowsOverAnIdleNeighbour(t *testing.T) {
	h := openHeap(t, heap.Config{Limit: 8 * mib})
	b := testutil.MustAlloc(t, h, 4*mib, 0)
	h.Free(testutil.MustAlloc(t, h, 64, 0))
	_, err := h.Realloc(b, 6*mib, 0)
	require.NoError(t, err)
}

func TestShrinkingSucceedsAtTheLimit(t *testing.T) {
	h := openHeap(t, heap.Config{Limit: 4 * mib})
	blocks := [][]byte{testutil.MustAlloc(t, h, 4*kib, 0), testutil.MustAlloc(t, h, mib, 0)}
	fillToLimit(t, h, 4*kib)
	for _, b := range blocks {
		testutil.Paint(b, 4)
		small, err := h.Realloc(b, 20, 0)
		require.NoError(t, err)
		require.True(t, testutil.Painted(small, 4))
	}
	require.EqualValues(t, 1, h.Stats().Refusals, "only what the caller saw counts")
}

func TestLivingAtTheLimitNeedsNoSystemCall(t *testing.T) {
	setProcs(t, 4)
	h := openHeap(t, heap.Config{Limit: 16 * mib, ReleaseAfter: -1})
	blocks := fillToLimit(t, h, 256)
	// Each round evicts, inserts, and is refused.
	round := func() {
		h.Free(blocks[0])
		blocks[0] = testutil.MustAlloc(t, h, 256, 0)
		if _, err := h.Alloc(256, 0); err == nil {
			t.Fatal("went past the limit")
		}
	}
	before := h.Stats()
	const rounds = 20_000
	for range rounds {
		round()
		runtime.Gosched()
	}
	after := h.Stats()
	require.EqualValues(t, rounds, after.Refusals-before.Refusals)
	require.Less(t, after.Syscalls-before.Syscalls, int64(40), "no more than the first use of each P needs")
	require.Zero(t, testing.AllocsPerRun(100, round))
}

func TestNobodyIsRefusedWellUnderTheLimit(t *testing.T) {
	const workers, largest = 8, 512 * kib
	setProcs(t, workers)
	h := openHeap(t, heap.Config{Limit: 2 * workers * largest})
	seed := testutil.Rand(t).IntN(largest)
	var group errgroup.Group
	for w := range workers {
		group.Go(func() error {
			for i := range 3000 {
				b, err := h.Alloc(1+(seed+w*7919+i*104729)%largest>>(i%8), 0)
				if err != nil {
					return err
				}
				h.Free(b)
			}
			return nil
		})
	}
	require.NoError(t, group.Wait())
	requireEmpty(t, h)
}

func BenchmarkHeapRefusal(b *testing.B) {
	h := openHeap(b, heap.Config{Limit: 64 << 20})
	fillToLimit(b, h, 128)
	b.ReportAllocs()
	for b.Loop() {
		if _, err := h.Alloc(128, 0); err == nil {
			b.Fatal("the heap went past its limit")
		}
	}
}

func TestMappingsStayNearTheLimit(t *testing.T) {
	const limit = 300 * mib
	for _, size := range []int{64 * kib, mib, 20 * mib, 36 * mib, 96 * mib} {
		h := openHeap(t, heap.Config{Limit: limit})
		require.Len(t, fillToLimit(t, h, size), limit/size)
		stats := h.Stats()
		require.LessOrEqual(t, stats.Mapped-stats.Metadata, int64(limit+limit/8), "size %d", size)
	}
}

func TestSurvivorsLeaveRoomForAnotherSize(t *testing.T) {
	testutil.NeedSmallPages(t)
	const limit = 16 * mib
	h := openHeap(t, heap.Config{Limit: limit, ReleaseAfter: -1})
	rng := testutil.Rand(t)
	// An earlier refusal, with nothing to hollow, must not count against this one.
	kept := thin(h, rng, fillToLimit(t, h, kib), 0.3)
	testutil.FreeAll(h, append(kept, fillToLimit(t, h, mib)...))
	kept = thin(h, rng, allocMany(t, h, 1300, 12*kib), 0.3)
	require.Greater(t, len(fillToLimit(t, h, 256*kib))*256*kib, limit/3)
	requirePainted(t, kept)
}

func TestCachesAreDrainedWhileANeighbourFreesPages(t *testing.T) {
	const limit = 16 * mib
	setProcs(t, 4)
	h := openHeap(t, heap.Config{Limit: limit, ReleaseAfter: -1})
	var stop atomic.Bool
	var neighbour errgroup.Group
	neighbour.Go(func() error {
		for !stop.Load() {
			b, _ := h.Alloc(16*kib, 32*kib) // it may be refused
			h.Free(b)
		}
		return nil
	})
	defer func() { stop.Store(true); require.NoError(t, neighbour.Wait()) }()
	for range 30 {
		for range 6 {
			testutil.FreeAll(h, allocMany(t, h, 8, 256*kib))
		}
		h.Free(testutil.MustAlloc(t, h, limit-mib, 0))
	}
}

func TestNobodyIsRefusedWhileBlocksAreFree(t *testing.T) {
	for _, size := range []int{64, 1000, 5000} {
		setProcs(t, 4)
		h := openHeap(t, heap.Config{Limit: 4 * mib, ReleaseAfter: -1})
		testutil.FreeAll(h, fillToLimit(t, h, size)[:12])
		var group errgroup.Group
		for range 4 {
			group.Go(func() error {
				for range 20_000 {
					b, err := h.Alloc(size, 0)
					if err != nil {
						return err
					}
					h.Free(b)
				}
				return nil
			})
		}
		require.NoError(t, group.Wait(), "size %d", size)
	}
}

// keepLonger returns blocks of 512 KiB, each in the run of one that was nearly twice that.
func keepLonger(t *testing.T, h *heap.Heap, n int) (blocks [][]byte) {
	for range n {
		h.Free(testutil.MustAlloc(t, h, 960*kib, 0))
		blocks = append(blocks, testutil.MustAlloc(t, h, 512*kib, 0))
		testutil.Paint(blocks[len(blocks)-1], 1)
	}
	require.Greater(t, h.Stats().Committed, int64(n*800*kib), "the test is stale")
	return blocks
}

func TestTheRestOfALongerRunIsIdleMemory(t *testing.T) {
	setProcs(t, 1)
	const limit, n = 64 * mib, 32
	for name, reclaim := range map[string]func(*testing.T, *heap.Heap){
		"limit": func(t *testing.T, h *heap.Heap) {
			require.Equal(t, limit/(512*kib)-n, len(fillToLimit(t, h, 512*kib)))
		},
		"Release": func(t *testing.T, h *heap.Heap) {
			h.Release()
			require.EqualValues(t, n*512*kib, h.Stats().Committed)
		},
		"sweeps": func(t *testing.T, h *heap.Heap) {
			time.Sleep(91 * time.Second)
			require.EqualValues(t, n*512*kib, h.Stats().Committed)
		},
	} {
		t.Log(name)
		synctest.Test(t, func(t *testing.T) {
			h := openHeap(t, heap.Config{Limit: limit, ReleaseAfter: time.Minute})
			blocks := keepLonger(t, h, n)
			reclaim(t, h)
			for _, b := range blocks {
				require.True(t, testutil.Painted(b, 1))
			}
		})
	}
}

func TestSweepsGoOnWhileARunIsLongerThanItsBlock(t *testing.T) {
	setProcs(t, 1)
	synctest.Test(t, func(t *testing.T) {
		h := openHeap(t, heap.Config{ReleaseAfter: time.Minute})
		h.Free(testutil.MustAlloc(t, h, 4*mib, 0))
		testutil.MustAlloc(t, h, 2304*kib, 0)
		testutil.MustAlloc(t, h, 64*mib, 0) // which empties the cache, and leaves a sweep nothing else to do
		require.Positive(t, h.Stats().Free, "the test is stale")
		time.Sleep(91 * time.Second)
		require.Zero(t, h.Stats().Free)
	})
}

func TestABlockOfOverATileNeedsNoRoomForItsSlab(t *testing.T) {
	for _, limit := range []int{64 * kib, 192 * kib, mib} {
		for size := 18 * kib; size <= 32*kib; size += 2 * kib {
			h := openHeap(t, heap.Config{Limit: int64(limit)})
			blocks := fillToLimit(t, h, size)
			require.GreaterOrEqual(t, len(blocks), limit/mem.PagesFor(size).Bytes(), "%d B under %d", size, limit)
			h.FreeBatch(blocks)
			h.Release()
			require.Zero(t, h.Stats().Committed)
		}
	}
}

func TestABlockWithoutItsSlabKeepsWholePages(t *testing.T) {
	h := openHeap(t, heap.Config{Limit: 64 * kib})
	a := mem.Start(testutil.MustAlloc(t, h, 18*kib, 0))
	bytes, ownPages, _ := h.Footprint(a)
	require.True(t, ownPages)
	require.Equal(t, 20*kib, bytes)
	require.EqualValues(t, bytes, h.BytesAround([]mem.Addr{a}))
}
