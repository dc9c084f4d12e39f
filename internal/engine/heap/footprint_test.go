package heap_test

import (
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/heap"
	"github.com/quarry-alloc/quarry/internal/engine/span"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

// The tests that sleep do so on the clock of synctest, which ignores real time.

func TestIdleMemoryGoesBackByItself(t *testing.T) {
	setProcs(t, 8)
	synctest.Test(t, func(t *testing.T) {
		h := openHeap(t, heap.Config{ReleaseAfter: time.Minute})
		for _, procs := range []int{8, 1, 4} { // a sleeping sweeper must wake again
			runtime.GOMAXPROCS(8)
			warmCaches(t, h, 16)
			for _, size := range testutil.TierSizes {
				h.Free(testutil.MustAlloc(t, h, size, 0))
			}
			runtime.GOMAXPROCS(procs)

			time.Sleep(29 * time.Second)
			require.NotZero(t, h.Stats().Committed, "released too early")
			time.Sleep(62 * time.Second)
			require.Zero(t, h.Stats().Committed)
			time.Sleep(time.Hour)
			require.False(t, h.HasTimer(), "an idle heap is running a timer")
		}
	})
}

func TestNegativeReleaseAfterKeepsMemory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := openHeap(t, heap.Config{ReleaseAfter: -1})
		h.Free(testutil.MustAlloc(t, h, 3*mib, 0))
		time.Sleep(24 * time.Hour)
		require.EqualValues(t, 3*mib, h.Release())
	})
}

func TestMemoryInSteadyUseIsNotReleased(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := openHeap(t, heap.Config{ReleaseAfter: time.Second})
		for range 200 {
			h.Free(testutil.MustAlloc(t, h, 3*mib, 0))
			time.Sleep(103 * time.Millisecond) // never at a sweep's instant, when that may have the block in hand
		}
		require.Zero(t, h.Stats().Released)
	})
}

func TestProducerAndConsumerStayBounded(t *testing.T) {
	h := openHeap(t, heap.Config{ReleaseAfter: -1})
	batches := make(chan [][]byte, 4)
	var consumer errgroup.Group
	consumer.Go(func() error {
		for batch := range batches {
			testutil.FreeAll(h, batch)
		}
		return nil
	})
	for range 1000 { // 250 MiB in all, of which 1.5 MiB is live at once
		batch := make([][]byte, 256)
		for i := range batch {
			batch[i] = testutil.MustAlloc(t, h, kib, 0)
		}
		batches <- batch
	}
	close(batches)
	require.NoError(t, consumer.Wait())
	require.Less(t, h.Stats().Committed, int64(2+2*runtime.GOMAXPROCS(0))*mib)
	requireEmpty(t, h)
}

func TestEmptySlabsServeTheNextClass(t *testing.T) {
	const phase = 16 * mib
	setProcs(t, 1)
	h := openHeap(t, heap.Config{ReleaseAfter: -1})
	for _, size := range []int{128, 1024, 320, 8 * kib, 64 * kib, mib} {
		var blocks [][]byte
		for range phase / size {
			blocks = append(blocks, testutil.MustAlloc(t, h, size, 0))
		}
		testutil.FreeAll(h, blocks)
	}
	require.Less(t, h.Stats().Committed, int64(phase+phase/4))
}

func TestEverLargerBuffersAreNotAllKept(t *testing.T) {
	h := openHeap(t, heap.Config{})
	for size := 64 * kib; size < 400*mib; size += size / 8 {
		h.Free(testutil.MustAlloc(t, h, size, 0))
		require.Less(t, h.Stats().Committed, int64(2*size+16*mib))
	}
}

func TestLargeBuffersAreReusedWithoutSystemCalls(t *testing.T) {
	h, rng := openHeap(t, heap.Config{ReleaseAfter: time.Hour}), testutil.Rand(t)
	live := make([][]byte, 20)
	churn := func(steps int) int64 {
		before := h.Stats().Syscalls
		for range steps {
			i := rng.IntN(len(live))
			h.Free(live[i])
			live[i] = testutil.MustAlloc(t, h, 5*mib+rng.IntN(20*mib), 0)
			h.Free(testutil.MustAlloc(t, h, 64*mib, 0))
		}
		return h.Stats().Syscalls - before
	}
	churn(5000)
	require.Less(t, churn(5000), int64(250))
}

func TestBlocksSurviveChangesOfGOMAXPROCS(t *testing.T) {
	setProcs(t, 1)
	h := openHeap(t, heap.Config{ReleaseAfter: -1})
	for _, procs := range []int{64, 1, 7, 2} {
		runtime.GOMAXPROCS(procs)
		warmCaches(t, h, 2*procs)
		require.Zero(t, h.Stats().InUse)
	}
	requireEmpty(t, h)
}

// Links inside the heap are integers, and stale slices point at mapped memory.
func TestCollectorIgnoresWhatBlocksHeld(t *testing.T) {
	h := openHeap(t, heap.Config{})
	garbage := mem.Start(make([]byte, mib))
	var stale [][]byte
	for range 20 {
		var collector errgroup.Group
		collector.Go(func() error { runtime.GC(); return nil })
		var blocks [][]byte
		for range 2000 {
			b := testutil.MustAlloc(t, h, 32, 0)
			words := mem.At[[4]uint64](mem.Start(b))
			for i := range words {
				words[i] = uint64(garbage)
			}
			blocks = append(blocks, testutil.MustAlloc(t, h, 32, 0))
			h.Free(b)
		}
		testutil.FreeAll(h, blocks)
		stale = append(stale, blocks[0])
		mapped := h.Stats().Mapped
		h.Release()
		require.GreaterOrEqual(t, h.Stats().Mapped, mapped, "a region was unmapped")
		require.NoError(t, collector.Wait())
	}
	runtime.KeepAlive(stale)
	requireEmpty(t, h)
}

func TestOneHugeBlockAtATimeCostsOneBlock(t *testing.T) {
	for _, zero := range []bool{false, true} {
		h := openHeap(t, heap.Config{})
		for _, size := range []int{100, 100, 100, 100, 36, 200, 40, 100} {
			b, err := h.AllocInline(size*mib, 0, zero)
			require.NoError(t, err)
			require.EqualValues(t, cap(b), h.Stats().Committed)
			h.Free(b)
		}
	}
}

func TestAlignedHolesAreReused(t *testing.T) {
	setProcs(t, 2)
	rng := testutil.Rand(t)
	for _, c := range []struct{ size, align int }{{2 * mib, 2 * mib}, {mib, mib}, {64 * kib, 64 * kib}, {3 * mib, mib}, {48 * kib, 32 * kib}} {
		h := openHeap(t, heap.Config{Limit: int64(128 * c.size), ReleaseAfter: -1})
		blocks := make([][]byte, 128)
		require.NoError(t, h.AllocBatch(blocks, c.size, c.align))
		before := h.Stats().Syscalls
		for range 2000 {
			i := rng.IntN(len(blocks))
			h.Free(blocks[i])
			blocks[i] = testutil.MustAlloc(t, h, c.size, c.align)
		}
		require.Less(t, h.Stats().Syscalls-before, int64(20), "%+v: no more than the first use of each P needs", c)
	}
}

func TestChurnHoldsLittleBeyondWhatIsLive(t *testing.T) {
	setProcs(t, 1)
	rng := testutil.Rand(t)
	for name, c := range map[string]struct {
		live int
		size func() int
		most float64
	}{
		"buffers": {64, func() int { return 4*kib + rng.IntN(252*kib) }, 1.9},
		"mixed":   {20_000, func() int { return 1 + rng.IntN(64*kib>>rng.IntN(13)) }, 1.25},
	} {
		h, blocks := openHeap(t, heap.Config{ReleaseAfter: time.Hour}), make([][]byte, c.live)
		var live, mostLive int
		for i := range 200_000 {
			if i >= len(blocks) {
				i = rng.IntN(len(blocks))
			}
			h.Free(blocks[i])
			live -= len(blocks[i])
			blocks[i] = testutil.MustAlloc(t, h, c.size(), 0)
			live += len(blocks[i])
			mostLive = max(mostLive, live)
		}
		require.Less(t, float64(h.Stats().Committed), c.most*float64(mostLive), name)
	}
}

func TestEverySizeTakesAtMostAnEighthMore(t *testing.T) {
	testutil.NeedSmallPages(t)
	for size := 16*kib + 1; size < 160*kib; size = openHeap(t, heap.Config{}).GoodSize(size, 0) + 1 {
		h := openHeap(t, heap.Config{HugePages: span.Never})
		const n = 8 * 3 * 5 * 7 // whole slabs
		allocMany(t, h, n, size)
		require.LessOrEqual(t, h.Stats().Committed, int64(n*(size+size/8)), "size %d", size)
	}
}

func TestBuffersOfOneSizeMakeRoomForTheNext(t *testing.T) {
	const phase = 24 * mib
	setProcs(t, 4)
	h, rng := openHeap(t, heap.Config{ReleaseAfter: -1}), testutil.Rand(t)
	for _, least := range []int{128 * kib, 8 * kib, 512 * kib, 32 * kib, 2 * kib, 128 * kib} {
		for range 3 {
			var blocks [][]byte
			for total := 0; total < phase; total += cap(blocks[len(blocks)-1]) {
				blocks = append(blocks, testutil.MustAlloc(t, h, least+rng.IntN(least), 0))
			}
			testutil.FreeAll(h, blocks)
		}
		require.Less(t, h.Stats().Committed, int64(phase*3/2), "from size %d", least)
	}
}

func TestABlockGrowsOverParkedNeighbours(t *testing.T) {
	h := openHeap(t, heap.Config{})
	blocks := [][]byte{testutil.MustAlloc(t, h, 256*kib, 0), testutil.MustAlloc(t, h, 36*kib, 0), testutil.MustAlloc(t, h, 320*kib, 0)}
	testutil.FreeAll(h, blocks[1:])
	require.NotZero(t, h.Stats().Cached)
	_, ok := h.Resize(blocks[0], 576*kib)
	require.True(t, ok)
}

func TestFreeBlocksInSlabsGoBackByThemselves(t *testing.T) {
	testutil.NeedSmallPages(t)
	synctest.Test(t, func(t *testing.T) {
		h := openHeap(t, heap.Config{ReleaseAfter: time.Minute})
		kept := thin(h, testutil.Rand(t), allocMany(t, h, 800, 12*kib), 0.25)
		time.Sleep(29 * time.Second)
		before := h.Stats().Committed
		time.Sleep(2 * time.Minute)
		require.False(t, h.HasTimer())
		require.Less(t, h.Stats().Committed, before*3/4)
		require.Zero(t, h.Release())
		requirePainted(t, kept)
	})
}

func TestATrickleOfRunsDoesNotKeepIdleMemory(t *testing.T) {
	setProcs(t, 1)
	for _, freed := range []int{256 * kib, mib} {
		synctest.Test(t, func(t *testing.T) {
			h := openHeap(t, heap.Config{ReleaseAfter: time.Minute})
			testutil.FreeAll(h, allocMany(t, h, 12*mib/freed, freed))
			for range 91 {
				testutil.FreeAll(h, allocMany(t, h, 4, 32*kib))
				time.Sleep(time.Second)
			}
			require.Less(t, h.Stats().Committed, int64(mib))
		})
	}
}
