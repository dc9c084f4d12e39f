package heap_test

import (
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/quarry-alloc/quarry/internal/heap"
	"github.com/quarry-alloc/quarry/internal/mem"
	"github.com/quarry-alloc/quarry/internal/testblock"
	"github.com/quarry-alloc/quarry/internal/testseed"
)

// The tests that sleep do so on the clock of synctest, which ignores real time.

func TestIdleMemoryGoesBackByItself(t *testing.T) {
	setProcs(t, 8)
	synctest.Test(t, func(t *testing.T) {
		h := openHeap(t, heap.Config{ReleaseAfter: time.Minute})
		for _, procs := range []int{8, 1, 4} { // a sleeping sweeper must wake again
			runtime.GOMAXPROCS(8)
			warmCaches(t, h, 16)
			for _, size := range testblock.TierSizes {
				h.Free(mustAlloc(t, h, size, 0))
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
		h.Free(mustAlloc(t, h, 3*mib, 0))
		time.Sleep(24 * time.Hour)
		require.EqualValues(t, 3*mib, h.Release())
	})
}

func TestMemoryInSteadyUseIsNotReleased(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := openHeap(t, heap.Config{ReleaseAfter: time.Second})
		for range 200 {
			h.Free(mustAlloc(t, h, 3*mib, 0))
			time.Sleep(100 * time.Millisecond)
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
			freeBlocks(h, batch)
		}
		return nil
	})
	for range 1000 { // 250 MiB in all, of which 1.5 MiB is live at once
		batch := make([][]byte, 256)
		for i := range batch {
			batch[i] = mustAlloc(t, h, kib, 0)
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
			blocks = append(blocks, mustAlloc(t, h, size, 0))
		}
		freeBlocks(h, blocks)
	}
	require.Less(t, h.Stats().Committed, int64(phase+phase/4))
}

func TestEverLargerBuffersAreNotAllKept(t *testing.T) {
	h := openHeap(t, heap.Config{})
	for size := 64 * kib; size < 400*mib; size += size / 8 {
		h.Free(mustAlloc(t, h, size, 0))
		require.Less(t, h.Stats().Committed, int64(2*size+16*mib))
	}
}

func TestLargeBuffersAreReusedWithoutSystemCalls(t *testing.T) {
	h, rng := openHeap(t, heap.Config{ReleaseAfter: time.Hour}), testseed.Rand(t)
	live := make([][]byte, 20)
	churn := func(steps int) int64 {
		before := h.Stats().Syscalls
		for range steps {
			i := rng.IntN(len(live))
			h.Free(live[i])
			live[i] = mustAlloc(t, h, 5*mib+rng.IntN(20*mib), 0)
			h.Free(mustAlloc(t, h, 64*mib, 0))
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
			b := mustAlloc(t, h, 32, 0)
			words := mem.At[[4]uint64](mem.Start(b))
			for i := range words {
				words[i] = uint64(garbage)
			}
			blocks = append(blocks, mustAlloc(t, h, 32, 0))
			h.Free(b)
		}
		freeBlocks(h, blocks)
		stale = append(stale, blocks[0])
		mapped := h.Stats().Mapped
		h.Release()
		require.GreaterOrEqual(t, h.Stats().Mapped, mapped, "a region was unmapped")
		require.NoError(t, collector.Wait())
	}
	runtime.KeepAlive(stale)
	requireEmpty(t, h)
}
