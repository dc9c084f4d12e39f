package checked_test

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/checked"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

func TestAPoolMayBeResetUnderIt(t *testing.T) {
	rng := testutil.Rand(t)
	outer := quarry.NewPool(checked.ForTest(t, nil))
	inner := quarry.NewPool(outer)
	defer outer.Close()
	defer inner.Close()
	for _, a := range []*checked.Allocator{checked.ForTest(t, inner), checked.ForTest(t, checked.ForTest(t, inner))} {
		for range 60 {
			var live [][]byte
			for range rng.IntN(20) {
				b := testutil.MustAlloc(t, a, 1+rng.IntN(1<<rng.IntN(17)), 0)
				if clear(b); rng.IntN(3) == 0 {
					a.Free(b)
				} else {
					live = append(live, b)
				}
			}
			a.Check()
			for _, b := range live {
				require.Equal(t, len(b), bytes.Count(b, []byte{0}))
			}
			if rng.IntN(2) == 0 {
				a.Flush()
			}
			[]*quarry.Pool{inner, outer}[rng.IntN(2)].Reset()
			require.Empty(t, a.Live())
		}
		allocateHere(a, 10) // Close frees it, so it is no leak
	}
}

func TestAResetVerifiesTheBlocksThatItFrees(t *testing.T) {
	pool := quarry.NewPool(nil)
	defer pool.Close()
	a := checked.New(pool)
	for range 2 {
		b := allocateHere(a, 10)
		*pastCap(b, 0) = 1
		require.ErrorContains(t, testutil.PanicOf(pool.Reset), "overrun in Reset")
		require.ErrorIs(t, testutil.PanicOf(func() { a.Free(b) }), quarry.ErrInvalidFree)
	}
	b := allocateHere(a, 2)
	pool.Reset()
	require.Equal(t, []byte{0xDD, 0xDD}, b)
}

func TestAClosedHeapIsNotTouched(t *testing.T) {
	h, err := quarry.NewHeap(quarry.Config{})
	if err != nil {
		t.Skip(err)
	}
	a := checked.New(h)
	b := allocateHere(a, 10)
	a.Free(allocateHere(a, 10))
	require.Equal(t, cap(b), a.UsableSize(b[:1:1]))
	require.Zero(t, a.UsableSize(b[1:])+a.UsableSize(nil))
	require.NoError(t, h.Close())
	require.Zero(t, a.UsableSize(b))
	a.Check()
	a.Flush()
	a.Free(b)
	_, err = a.Realloc(b, 100, 0)
	require.ErrorIs(t, err, quarry.ErrClosed)
	_, err = a.Alloc(1, 0)
	require.ErrorIs(t, err, quarry.ErrClosed)
}
