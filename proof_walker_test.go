//go:build quarryhooks

package quarry_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/testseed"
)

func init() {
	checkHeap = func(tb testing.TB, h *quarry.Heap, live [][]byte) { require.NoError(tb, quarry.VerifyHeap(h, live)) }
}

func TestWalkerAcceptsARandomHeap(t *testing.T) {
	rng := testseed.Rand(t)
	for _, rate := range []int{0, 64 * kib} {
		h := openHeap(t, quarry.Config{ReleaseAfter: -1, ProfileRate: rate})
		live := make([][]byte, 40)
		for i := range 1000 {
			at, size := rng.IntN(len(live)), rng.IntN(1+tierSizes[rng.IntN(len(tierSizes)-1)])
			if i%100 == 0 {
				size = 40 * mib
				h.Release()
			}
			var err error
			live[at], err = h.Realloc(live[at][:0], size, 1<<rng.IntN(17))
			require.NoError(t, err)
			require.NoError(t, quarry.WalkHeap(h, live, i%100 == 0, false))
		}
	}
}

func TestWalkerRejectsTheWrongOwners(t *testing.T) {
	for _, size := range tierSizes {
		h := openHeap(t, quarry.Config{ReleaseAfter: -1})
		live := [][]byte{mustAlloc(t, h, size, 0), mustAlloc(t, h, size, 0)}
		require.NoError(t, quarry.VerifyHeap(h, live))
		require.ErrorContains(t, quarry.VerifyHeap(h, live[:1]), "is lost")
		require.ErrorContains(t, quarry.VerifyHeap(h, slices.Concat(live, live[:1])), "second owner")
		h.Free(live[1])
		require.Error(t, quarry.VerifyHeap(h, live))
		h.Release()
		require.ErrorContains(t, quarry.VerifyHeap(h, live), "free or absent")
		require.NoError(t, quarry.VerifyHeap(h, live[:1]))
	}
}
