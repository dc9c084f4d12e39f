package quarry_test

import (
	"errors"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/api/apitest"
	"github.com/quarry-alloc/quarry/checked"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

func TestSlicesMatchTheBuiltIns(t *testing.T) {
	rng, a := testutil.Rand(t), checked.ForTest(t, nil)
	var got, want []triple
	for step := range 5000 {
		switch rng.IntN(4) {
		case 0:
			n := rng.IntN(1 << rng.IntN(10))
			require.NoError(t, quarry.Realloc(a, &got, n))
			want = append(want, make([]triple, n)...)[:n]
		case 1: // from itself, which a move must not spoil
			from := rng.IntN(len(want) + 1)
			got, want = quarry.Append(a, got, got[from:]...), append(want, want[from:]...)
		default:
			values := slices.Repeat([]triple{{1, byte(step), byte(step >> 8)}}, rng.IntN(20))
			got, want = quarry.Append(a, got, values...), append(want, values...)
		}
		require.True(t, slices.Equal(want, got), "step %d", step)
	}
	require.NoError(t, quarry.Realloc(a, &got, 0))
	assert.Nil(t, got)
}

func TestShrinkThenGrowShowsNoOldElements(t *testing.T) {
	a := checked.ForTest(t, nil)
	s := quarry.Append(a, nil, 1, 2, 3, 4)
	require.NoError(t, quarry.Realloc(a, &s, 3))
	require.NoError(t, quarry.Realloc(a, &s, 4))
	assert.Equal(t, []int{1, 2, 3, 0}, s)
	quarry.FreeSlice(a, &s)
}

func TestFailedRealloc(t *testing.T) {
	a := checked.ForTest(t, nil)
	s := quarry.Append(a, nil, 1, 2, 3)
	assert.ErrorIs(t, quarry.Realloc(apitest.FailNth(a, 1), &s, 1000), quarry.ErrOutOfMemory)
	assert.Equal(t, []int{1, 2, 3}, s)

	require.NoError(t, quarry.ReallocOrFree(a, &s, 4))
	assert.Equal(t, []int{1, 2, 3, 0}, s)
	assert.ErrorIs(t, quarry.ReallocOrFree(apitest.FailNth(a, 1), &s, 1000), quarry.ErrOutOfMemory)
	assert.Nil(t, s)
}

func TestAppendUsesTheLastOfTheMemory(t *testing.T) {
	const limit = 1000
	limited, err := quarry.FromFuncs(quarry.Funcs{
		GoodSize: func(size int) int { return size },
		Free:     func([]byte) {},
		Alloc: func(size int) ([]byte, error) {
			if size > limit {
				return nil, errors.New("too large")
			}
			return make([]byte, max(size, 16)), nil
		},
	})
	require.NoError(t, err)
	var s []byte
	for i := 0; err == nil; i++ {
		s, err = quarry.TryAppend(limited, s, byte(i))
	}
	assert.ErrorIs(t, err, quarry.ErrOutOfMemory)
	require.Len(t, s, limit)
	for i, c := range s {
		require.Equal(t, byte(i), c)
	}
}

func TestAppendSeldomAllocates(t *testing.T) {
	a := apitest.FailNth(quarry.Default(), 25)
	var s []int32
	for i := range int32(500_000) {
		s = quarry.Append(a, s, i)
	}
	assert.False(t, a.Failed())
	quarry.FreeSlice(a, &s)
}

func TestAppendValuesFromBeyondAClippedCap(t *testing.T) {
	a := checked.ForTest(t, nil)
	for _, part := range [][2]int{{0, 4}, {0, 100}, {97, 100}, {10, 100}} {
		for keep := range 2 {
			s := quarry.Make[int64](a, 100)
			for i := range s {
				s[i] = int64(i + 1)
			}
			want := slices.Concat(s[:keep], s[part[0]:part[1]])
			s = quarry.Append(a, s[:keep:keep], s[part[0]:part[1]]...)
			require.Equal(t, want, s)
			quarry.FreeSlice(a, &s)
		}
	}
}

func TestReallocNamesANilPointer(t *testing.T) {
	require.ErrorContains(t, quarry.Realloc[int](nil, nil, 1), "nil pointer")
	require.ErrorContains(t, quarry.ReallocOrFree[int](nil, nil, 1), "nil pointer")
}
