package watch_test

import (
	"fmt"
	"io"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/api/apitest"
	"github.com/quarry-alloc/quarry/cache"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/testutil"
	"github.com/quarry-alloc/quarry/watch"
)

func TestAWatchedHeapKeepsTheContract(t *testing.T) {
	for name, start := range modes {
		t.Run(name, func(t *testing.T) {
			w := watchHeap(t, start, openHeap(t, quarry.Config{ProfileRate: 64 << 10}), 20_000)
			apitest.Run(t, w.Heap)
			for _, r := range w.stop() {
				assert.Equal(t, watch.DoubleFree, r.Kind, "the suite makes those on purpose")
			}
		})
	}
}

// The same calls go to two heaps at their limit, one of them watched.
func TestWatchingChangesNoAccountAndRefusesNothing(t *testing.T) {
	config := quarry.Config{Limit: 3 << 20, ReleaseAfter: -1, HugePages: quarry.HugePagesNever}
	w := watchHeap(t, watch.Start, openHeap(t, config), everyBlock)
	plain, seed := openHeap(t, config), testutil.Seed(t)
	var refused [2]int
	for i, h := range []*quarry.Heap{plain, w.Heap} {
		rng := rand.New(rand.NewPCG(seed, 0))
		var blocks [100][]byte
		var aligns [len(blocks)]int
		for range 4000 {
			j, size, align := rng.IntN(len(blocks)), 1+rng.IntN(1<<rng.IntN(21)), 8<<max(rng.IntN(40)-26, 0)
			old := blocks[j]
			var b []byte
			var err error
			switch op := rng.IntN(5); {
			case old == nil:
				if b, err = h.AllocZeroed(size, align); err == nil {
					require.True(t, mem.IsZero(b[:min(len(b), mem.ZerosCompared)]))
					aligns[j] = align
				}
			case op == 0:
				h.Free(old)
			case op == 1:
				var ok bool
				b, ok = h.Resize(old, size)
				require.True(t, ok || size > cap(old))
				require.Equal(t, mem.Start(old), mem.Start(b))
			case op == 2:
				b, _ = h.Relocate(old)
			default:
				if b, err = h.Realloc(old, size, align); err == nil {
					aligns[j] = align
				}
			}
			if err != nil {
				require.ErrorIs(t, err, quarry.ErrOutOfMemory)
				require.Equal(t, mem.Start(old), mem.Start(b))
				refused[i]++
			}
			require.Zero(t, int(mem.Start(b))%max(aligns[j], 1))
			require.True(t, testutil.Painted(b[:min(len(b), len(old))], byte(j)))
			require.Equal(t, cap(b), h.UsableSize(b))
			testutil.Paint(b, byte(j))
			blocks[j] = b
		}
		var inUse int64
		for _, b := range blocks {
			inUse += int64(cap(b))
		}
		require.Equal(t, inUse, h.Stats().InUse)
		h.FreeBatch(blocks[:])
		h.Release()
		require.Zero(t, h.Stats().Committed)
	}
	assert.Positive(t, refused[0])
	assert.LessOrEqual(t, refused[1], refused[0]*3/2+10, "which P a call lands on varies")
	assert.Greater(t, w.Stats().Watched, int64(500))
	assert.Empty(t, w.stop())
}

func TestSampledBlocksAreInTheProfile(t *testing.T) {
	w := watchHeap(t, watch.Start, openHeap(t, quarry.Config{ProfileRate: 1}), everyBlock)
	w.Free(w.sample(t, 100, 0))
	require.NoError(t, w.WriteProfile(io.Discard))
	assert.Zero(t, w.Stats().InUse)
}

// Each twin would keep a slab of the old size.
func TestAWatchedCacheFollowsItsSizes(t *testing.T) {
	c, err := cache.New(cache.Config{MaxBytes: 4 << 20})
	require.NoError(t, err)
	defer c.Close()
	if c.Heap() == nil {
		t.Skip("no heap on this platform")
	}
	w, rng := watchHeap(t, watch.Start, c.Heap(), 2000), testutil.Rand(t)
	value := make([]byte, 40<<10)
	for round, size := range []int{30, 3000, 200, 20_000, 600, 40 << 10} {
		for i := range 6 << 20 / (size + 30) {
			key, n := fmt.Sprint(round, ".", i), size/2+rng.IntN(size/2)
			testutil.Paint(value[:n], byte(n))
			require.NoError(t, c.Set(key, value[:n], 0))
		}
		for _, value := range c.All() {
			require.True(t, testutil.Painted(value, byte(len(value))))
		}
		require.Greater(t, c.Stats().Bytes, int64(3<<20))
	}
	assert.Greater(t, w.Stats().Watched, int64(200))
	assert.Empty(t, w.stop())
}

func TestNoCallAllocates(t *testing.T) {
	w := watchHeap(t, watch.Start, openHeap(t, quarry.Config{ReleaseAfter: -1}), everyBlock)
	assert.Zero(t, testing.AllocsPerRun(1000, func() {
		b, _ := w.Alloc(100, 0)
		b, _ = w.Realloc(b, 5000, 0)
		w.Free(b)
	}))
	assert.Greater(t, w.Stats().Watched, int64(1000))
}
