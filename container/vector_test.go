package container

import (
	"math"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

// Every call that allocates is first made to fail.
func TestVectorAgainstSlice(t *testing.T) {
	type item [3]byte // divides few block sizes
	rng, a := testutil.Rand(t), newStrict(t)
	v, model := NewVector[item](a), []item(nil)
	defer v.Free()
	compare := func() { same(t, true, slices.Equal(model, v.Slice())) }
	failures := 0
	try := func(op func() error) { failures += a.failInTurn(t, op, compare) }
	for n := range 10000 {
		x, i := item{byte(n), byte(n >> 8), 1}, rng.IntN(len(model)+1)
		switch op := rng.IntN(12); {
		case op < 3:
			try(func() error { return v.Push(x) })
			model = append(model, x)
		case op == 3:
			try(func() error { return v.Insert(i, x) })
			model = slices.Insert(model, i, x)
		case op == 4:
			try(func() error { return v.Append(v.Slice()[i:]...) })
			model = append(model, model[i:]...)
		case op == 5:
			size := rng.IntN(300)
			try(func() error { return v.Resize(size) })
			model = append(model, make([]item, size)...)[:size]
		case op == 6:
			try(v.Shrink)
		case op == 7:
			got, ok := v.Pop()
			if same(t, len(model) > 0, ok); ok {
				same(t, model[len(model)-1], got)
				model = model[:len(model)-1]
			}
		case i == len(model):
			[]func(){v.Clear, v.Free}[n%2]()
			model = nil
		case op == 8:
			same(t, model[i], v.Remove(i))
			model = slices.Delete(model, i, i+1)
		case op == 9:
			v.Set(i, x)
			model[i] = x
		default:
			same(t, model[i], v.At(i))
			v.Ptr(i)[2]++
			model[i][2]++
		}
		same(t, len(model), v.Len())
		compare()
	}
	require.Greater(t, failures, 500)
}

func TestVectorIndexOutOfRange(t *testing.T) {
	v := NewVector[int](newStrict(t))
	defer v.Free()
	require.NoError(t, v.Append(1, 2))
	for _, i := range []int{-1, 3, v.Cap() + 1} {
		require.Panics(t, func() { v.At(i) })
		require.Panics(t, func() { v.Set(i, 0) })
		require.Panics(t, func() { v.Remove(i) })
		require.Panics(t, func() { _ = v.Insert(i, 0) })
	}
	require.Equal(t, []int{1, 2}, v.Slice())
	require.Equal(t, 2, cap(v.Slice()))
}

func TestVectorBadCounts(t *testing.T) {
	v := NewVector[int64](newStrict(t))
	defer v.Free()
	require.NoError(t, v.Push(1))
	for _, n := range []int{-1, math.MinInt, math.MaxInt, math.MaxInt/8 + 1} {
		require.ErrorIs(t, v.Grow(n), api.ErrInvalidSize)
		require.ErrorIs(t, v.Resize(n), api.ErrInvalidSize)
	}
	require.ErrorIs(t, v.Grow(math.MaxInt/8-1), api.ErrOutOfMemory)
	require.Equal(t, []int64{1}, v.Slice())
}

func TestVectorGrowsGeometricallyThenExactly(t *testing.T) {
	const limit = 100_000
	a := newStrict(t)
	a.refuse = func(size int) bool { return size > limit }
	v := NewVector[byte](a)
	defer v.Free()
	for range limit / 2 {
		same(t, nil, v.Push(1))
	}
	require.Less(t, a.calls, 15)
	require.NoError(t, v.Resize(limit), "the slack is refused, but the need is not")
	require.NoError(t, v.Resize(10))
	require.NoError(t, v.Shrink())
	require.Equal(t, a.GoodSize(10, 0), v.Cap())
}

func TestVectorOfEmptyType(t *testing.T) {
	a := newStrict(t)
	v := NewVector[struct{}](a)
	require.NoError(t, v.Append(struct{}{}, struct{}{}))
	require.NoError(t, v.Insert(1, struct{}{}))
	require.NoError(t, v.Shrink())
	require.Len(t, v.Slice(), 3)
	require.NoError(t, v.Resize(math.MaxInt))
	require.ErrorIs(t, v.Push(struct{}{}), api.ErrInvalidSize)
	require.Zero(t, a.calls)
}

func TestVectorChangedDuringIteration(t *testing.T) {
	v := NewVector[int](newStrict(t))
	require.NoError(t, v.Push(0))
	for i, x := range v.All() {
		if same(t, i, x); i < 99 {
			require.NoError(t, v.Push(i+1))
		}
	}
	var visited []int
	for i, x := range v.Backward() {
		visited = append(visited, x)
		require.NoError(t, v.Resize(i/4))
		if i < 10 {
			v.Free()
		}
	}
	require.Equal(t, []int{99, 23, 4}, visited)
}
