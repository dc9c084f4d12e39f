package heap_test

import (
	"bytes"
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/heap"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

func TestALowerLimitGivesBackIdleMemory(t *testing.T) {
	testutil.NeedSmallPages(t)
	rng := testutil.Rand(t)
	for _, first := range []int64{0, 1 << 30} {
		for _, size := range []int{8 * kib, 48 * kib, mib, 40 * mib} {
			h := openHeap(t, heap.Config{Limit: first, ReleaseAfter: -1})
			blocks := thin(h, rng, allocMany(t, h, max(16*mib/size, 4), size), 0.25)
			limit := h.Stats().InUse + 64*kib
			require.NoError(t, h.SetLimit(limit))
			require.LessOrEqual(t, h.Stats().Committed, limit, "size %d", size)
			_, err := h.Alloc(mib, 0)
			require.ErrorIs(t, err, api.ErrOutOfMemory)
			require.ErrorContains(t, err, fmt.Sprint("limit is ", limit))
			requirePainted(t, blocks)
			checkHeap(t, h, blocks)
		}
	}
}

func TestAFirstLimitFindsWhatWasFreedBefore(t *testing.T) {
	testutil.NeedSmallPages(t)
	h := openHeap(t, heap.Config{ReleaseAfter: -1})
	thin(h, testutil.Rand(t), allocMany(t, h, 2000, 8*kib), 0.5)
	h.Free(testutil.MustAlloc(t, h, 64, 0))
	require.NoError(t, h.SetLimit(h.Stats().Committed))
	testutil.MustAlloc(t, h, 7*mib, 0)
}

func TestACallBesideAFirstLimitFindsItToo(t *testing.T) {
	testutil.NeedSmallPages(t)
	synctest.Test(t, func(t *testing.T) {
		h := openHeap(t, heap.Config{ReleaseAfter: -1})
		thin(h, testutil.Rand(t), allocMany(t, h, 2000, 8*kib), 0.5)
		limit := h.Stats().Committed
		var setter errgroup.Group
		h.Purging(func() {
			setter.Go(func() error { return h.SetLimit(limit) })
			synctest.Wait() // it has stored the limit, and sleeps until the purge ends
		})
		_, err := h.Alloc(7*mib, 0)
		require.NoError(t, setter.Wait())
		require.NoError(t, err)
	})
}

func TestAHeapOverItsLimitOnlyShrinks(t *testing.T) {
	const limit = 2 * mib
	for _, size := range []int{64, 3000, 48 * kib, mib, 33 * mib} {
		h := openHeap(t, heap.Config{ReleaseAfter: -1})
		blocks := allocMany(t, h, max(8*mib/size, 3), size)
		require.NoError(t, h.SetLimit(limit))
		require.Greater(t, h.Stats().Committed, int64(limit))
		for i, b := range blocks {
			if i%(len(blocks)/50+1) == 0 {
				before := h.Stats().Committed
				if extra, err := h.Alloc(200*kib, 0); err == nil {
					require.LessOrEqual(t, h.Stats().Committed, max(before, limit))
					h.Free(extra)
				}
				shrunk, err := h.Realloc(b, size*3/4, 0)
				require.NoError(t, err)
				b = shrunk
			}
			h.Free(b)
		}
		require.LessOrEqual(t, h.Stats().Committed, int64(limit), "size %d", size)
		require.Len(t, fillToLimit(t, h, 256*kib), limit/(256*kib))
	}
}

func TestAHigherLimitOrNoneMakesRoom(t *testing.T) {
	h := openHeap(t, heap.Config{Limit: mib})
	require.Len(t, fillToLimit(t, h, 256*kib), 4)
	require.NoError(t, h.SetLimit(64*mib))
	require.Len(t, fillToLimit(t, h, 256*kib), 252)
	require.NoError(t, h.SetLimit(0))
	testutil.MustAlloc(t, h, 100*mib, 0)
}

func TestSetLimitNamesWhatIsWrong(t *testing.T) {
	h := openHeap(t, heap.Config{Limit: mib})
	require.ErrorIs(t, h.SetLimit(-1), api.ErrInvalidSize)
	require.Len(t, fillToLimit(t, h, 256*kib), 4)

	h = openHeap(t, heap.Config{})
	require.NoError(t, h.Close())
	require.ErrorIs(t, h.SetLimit(mib), api.ErrClosed)
}

func TestTheLimitMayChangeBesideOtherCalls(t *testing.T) {
	h, seed := openHeap(t, heap.Config{}), testutil.Rand(t).IntN(mib)
	var group errgroup.Group
	var done atomic.Bool
	for w := range 4 {
		group.Go(func() error {
			defer done.Store(true)
			var held [16][]byte
			defer h.FreeBatch(held[:])
			for i := range 3000 {
				at := i * 7 % len(held)
				if !testutil.Painted(held[at], byte(w)) {
					return fmt.Errorf("a block of %d bytes has changed", len(held[at]))
				}
				b, err := h.Realloc(held[at], 1+(seed+i*104729)%mib>>(i%12), 0)
				if err != nil && !heap.IsLimit(err) {
					return err
				}
				testutil.Paint(b, byte(w))
				held[at] = b
			}
			return nil
		})
	}
	for i := 0; !done.Load(); i++ {
		require.NoError(t, h.SetLimit(int64(i%5)*2*mib))
	}
	require.NoError(t, group.Wait())
	checkHeap(t, h, nil)
	requireEmpty(t, h)
}

func TestAnyBlockGrowsToNearlyTheLimit(t *testing.T) {
	for _, c := range []struct{ limit, first, step, align int }{
		{256 * mib, 32 * mib, 16 * mib, 0}, {256 * mib, 20 * mib, 7 * mib, 0}, {64 * mib, 100, 3 * mib, 0}, {40 * mib, mib, mib, 0},
		{6 * mib, 64 * kib, 300 * kib, 0}, {128 * mib, 8 * mib, 12 * mib, 2 * mib}, {128 * mib, 40 * mib, 12 * mib, 64 * mib},
	} {
		for _, neighbours := range []bool{false, true} {
			h := openHeap(t, heap.Config{Limit: int64(c.limit), ReleaseAfter: -1})
			b := testutil.MustAlloc(t, h, c.first, c.align)
			testutil.Paint(b, 7)
			for size := c.first + c.step; h.GoodSize(size, c.align) <= c.limit/16*15; size += c.step {
				if neighbours && len(b) < c.limit/2 && size/c.step%4 == 0 {
					testutil.MustAlloc(t, h, 36*kib, 0)
				}
				b[len(b)-1] = 9
				grown, err := h.Realloc(b, size, c.align)
				require.NoError(t, err, "%+v, to %d", c, size)
				require.Zero(t, int(mem.Start(grown))%max(c.align, 8))
				require.EqualValues(t, 9, grown[len(b)-1])
				require.LessOrEqual(t, h.Stats().Committed, int64(c.limit))
				b = grown
			}
			require.True(t, testutil.Painted(b[:c.first-1], 7))
			_, err := h.Realloc(b, c.limit+1, c.align)
			require.True(t, heap.IsLimit(err))

			h.Free(b) // what it left behind serves again, and is blank
			zeroed, err := h.AllocZeroed(min(c.limit/2, 16*mib), 0)
			require.NoError(t, err)
			require.Equal(t, len(zeroed), bytes.Count(zeroed, []byte{0}))
		}
	}
}
