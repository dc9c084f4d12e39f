package heap_test

import (
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/heap"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

func TestRunsGrowAndShrinkInPlace(t *testing.T) {
	for _, size := range []int{144 * kib, mib, 8 * mib} {
		h := openHeap(t, heap.Config{})
		b := testutil.MustAlloc(t, h, size, 0)
		testutil.Paint(b, 1)

		grown, ok := h.Resize(b, 3*size)
		require.True(t, ok)
		require.Equal(t, mem.Start(b), mem.Start(grown))
		require.True(t, testutil.Painted(grown[:size], 1))

		shrunk, ok := h.Resize(grown, size)
		require.True(t, ok)
		require.Equal(t, size, cap(shrunk))
		require.EqualValues(t, size, h.Stats().InUse)

		neighbour := testutil.MustAlloc(t, h, size, 0)
		require.Equal(t, mem.Start(b).Add(size), mem.Start(neighbour), "the tail was not given back")
		same, ok := h.Resize(shrunk, 2*size)
		require.False(t, ok, "grew over a live neighbour")
		require.Equal(t, size, cap(same))

		moved, err := h.Realloc(shrunk, 2*size, 0)
		require.NoError(t, err)
		require.True(t, testutil.Painted(moved[:size], 1))
		testutil.FreeAll(h, [][]byte{moved, neighbour})
		requireEmpty(t, h)
	}
}

func TestFreedRunsCoalesce(t *testing.T) {
	h := openHeap(t, heap.Config{})
	var blocks [][]byte
	for range 5 {
		blocks = append(blocks, testutil.MustAlloc(t, h, mib, 0))
	}
	testutil.FreeAll(h, [][]byte{blocks[1], blocks[3], blocks[2]})
	require.Equal(t, mem.Start(blocks[1]), mem.Start(testutil.MustAlloc(t, h, 3*mib, 0)))
}

func TestShrinkingAHugeBlockReleasesItsTail(t *testing.T) {
	h := openHeap(t, heap.Config{})
	b, ok := h.Resize(testutil.MustAlloc(t, h, 128*mib, 0), 4*mib)
	require.True(t, ok)
	require.EqualValues(t, 4*mib, h.Stats().Committed)
	_, ok = h.Resize(b, 5*mib)
	require.True(t, ok)
}

func TestHugeBlocksGrowWithoutACopy(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux can remap")
	}
	// The limit leaves no room for a copy.
	h := openHeap(t, heap.Config{Limit: 512 * mib})
	b := testutil.MustAlloc(t, h, 320*mib, 0)
	testutil.Paint(b, 5)
	b, err := h.Realloc(b, 512*mib, 0)
	require.NoError(t, err)
	require.True(t, testutil.Painted(b[:320*mib], 5))
	b[len(b)-1] = 1
	h.Free(b)
	requireEmpty(t, h)
}

func TestReallocMovesABlockThatShrinksALot(t *testing.T) {
	h := openHeap(t, heap.Config{})
	for _, size := range testutil.TierSizes[2:] {
		b := testutil.MustAlloc(t, h, size, 0)
		testutil.Paint(b, 9)
		same, err := h.Realloc(b, size*3/4, 0)
		require.NoError(t, err)
		require.Equal(t, mem.Start(b), mem.Start(same))

		small, err := h.Realloc(same, 100, 0)
		require.NoError(t, err)
		require.Equal(t, h.GoodSize(100, 0), cap(small))
		require.True(t, testutil.Painted(small, 9))
		h.Free(small)
	}
	requireEmpty(t, h)
}

func TestReallocMeetsAStricterAlignment(t *testing.T) {
	h := openHeap(t, heap.Config{})
	for _, size := range testutil.TierSizes {
		b := testutil.MustAlloc(t, h, size, 0)
		testutil.Paint(b, 2)
		for _, align := range []int{64, 4 * kib, 64 * kib, 2 * mib, 1 << 30} {
			var err error
			b, err = h.Realloc(b, size, align)
			require.NoError(t, err)
			require.Zero(t, int(mem.Start(b))%align)
		}
		b, err := h.Realloc(b, 2*size+64*mib, 1<<30)
		require.NoError(t, err)
		require.Zero(t, int(mem.Start(b))%(1<<30))
		require.True(t, testutil.Painted(b[:size], 2))
		h.Free(b)
	}
	requireEmpty(t, h)
}

func TestGrowingByAFewBytesCopiesLinearly(t *testing.T) {
	const final = 2 * mib
	h := openHeap(t, heap.Config{})
	var b []byte
	copied := 0
	for size := 1; size <= final; size += 5 {
		next, err := h.Realloc(b, size, 0)
		if err != nil {
			t.Fatal(err)
		}
		if cap(next) != cap(b) {
			copied += len(b) // as if every change of class were a move
		}
		b = next
	}
	require.Less(t, copied, 16*final)
}

func TestSamplingChangesNoResult(t *testing.T) {
	type outcome struct {
		cap         int
		ok, inPlace bool
	}
	for _, size := range []int{100, 16 * kib, 20_000, 48 * kib, 64 * kib, 128 * kib, 256 * kib} {
		var outcomes [2][]outcome
		for rate := range 2 {
			h := openHeap(t, heap.Config{ProfileRate: rate})
			b := testutil.MustAlloc(t, h, size, 0)
			note := func(resized []byte, ok bool) {
				outcomes[rate] = append(outcomes[rate], outcome{cap(resized), ok, mem.Start(resized) == mem.Start(b)})
				b = resized
			}
			for _, to := range []int{1, size, size / 2, size, 2 * size} {
				note(h.Resize(b, to))
			}
			for _, to := range []int{size * 3 / 4, size, size / 8} {
				moved, err := h.Realloc(b, to, 0)
				note(moved, err == nil)
			}
		}
		require.Equal(t, outcomes[0], outcomes[1], "size %d", size)
	}
}
