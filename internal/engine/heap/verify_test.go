//go:build quarryhooks

package heap_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/engine/heap"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

func init() {
	checkHeap = func(tb testing.TB, h *heap.Heap, live [][]byte) { require.NoError(tb, h.Verify(live, true, false)) }
}

func TestWalkerAcceptsARandomHeap(t *testing.T) {
	rng := testutil.Rand(t)
	for _, rate := range []int{0, 64 * kib} {
		h := openHeap(t, heap.Config{ReleaseAfter: -1, ProfileRate: rate})
		live := make([][]byte, 40)
		for i := range 1000 {
			at, size := rng.IntN(len(live)), rng.IntN(1+testutil.TierSizes[rng.IntN(len(testutil.TierSizes)-1)])
			if i%100 == 0 {
				size = 40 * mib
				h.Release()
			}
			var err error
			live[at], err = h.Realloc(live[at][:0], size, 1<<rng.IntN(17))
			require.NoError(t, err)
			require.NoError(t, h.Verify(live, i%100 == 0, false))
		}
	}
}

func TestWalkerRejectsTheWrongOwners(t *testing.T) {
	for _, size := range testutil.TierSizes {
		h := openHeap(t, heap.Config{ReleaseAfter: -1})
		live := [][]byte{testutil.MustAlloc(t, h, size, 0), testutil.MustAlloc(t, h, size, 0)}
		require.NoError(t, h.Verify(live, true, false))
		require.ErrorContains(t, h.Verify(live[:1], true, false), "is lost")
		require.ErrorContains(t, h.Verify(slices.Concat(live, live[:1]), true, false), "second owner")
		h.Free(live[1])
		require.Error(t, h.Verify(live, true, false))
		h.Release()
		require.ErrorContains(t, h.Verify(live, true, false), "free or absent")
		require.NoError(t, h.Verify(live[:1], true, false))
	}
}
