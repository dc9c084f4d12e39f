package container

import (
	"maps"
	"math"
	"slices"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/checked"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

// Each key type takes a different path through hashing and comparison.
func TestMapAgainstBuiltIn(t *testing.T) {
	type padded struct {
		a uint8
		b uint32
	}
	t.Run("uint64", func(t *testing.T) { mapAgainstBuiltIn(t, func(n int) uint64 { return uint64(n) << 20 }) })
	t.Run("uint8", func(t *testing.T) { mapAgainstBuiltIn(t, func(n int) uint8 { return uint8(n) }) })
	t.Run("float64", func(t *testing.T) { mapAgainstBuiltIn(t, func(n int) float64 { return float64(n) / 3 }) })
	t.Run("padded", func(t *testing.T) { mapAgainstBuiltIn(t, func(n int) padded { return padded{uint8(n), uint32(n)} }) })
	t.Run("12 bytes", func(t *testing.T) { mapAgainstBuiltIn(t, func(n int) [3]int32 { return [3]int32{2: int32(n)} }) })
	t.Run("40 bytes", func(t *testing.T) { mapAgainstBuiltIn(t, func(n int) [5]int64 { return [5]int64{4: int64(n)} }) })
	t.Run("empty", func(t *testing.T) { mapAgainstBuiltIn(t, func(int) struct{} { return struct{}{} }) })
}

func mapAgainstBuiltIn[K comparable](t *testing.T, keyFor func(int) K) {
	rng := testutil.Rand(t)
	m, model := NewMap[K, int](newStrict(t)), map[K]int{}
	defer m.Free()
	for range 20 {
		keys, puts := 1<<rng.IntN(15), 3+rng.IntN(5)
		for range 4000 {
			key := keyFor(rng.IntN(keys))
			want, present := model[key]
			got, ok := m.Get(key)
			same(t, present, ok)
			same(t, want, got)
			switch op := rng.IntN(10); {
			case op < puts:
				model[key] = rng.Int()
				same(t, nil, m.Put(key, model[key]))
			case op < 9:
				delete(model, key)
				same(t, present, m.Delete(key))
			case present:
				model[key]++
				*m.Ptr(key)++
			default:
				same(t, nil, m.Ptr(key))
			}
			same(t, len(model), m.Len())
		}
		switch rng.IntN(12) {
		case 0:
			m.Clear()
			clear(model)
		case 1:
			m.Free()
			clear(model)
		case 2, 3:
			require.NoError(t, m.Grow(rng.IntN(keys)))
		}
		requireMap(t, model, m)
	}
}

func requireMap[K, V comparable](t *testing.T, want map[K]V, m *Map[K, V]) {
	t.Helper()
	checkIndex(t, &m.index)
	same(t, len(want), m.Len())
	same(t, true, maps.Equal(want, maps.Collect(m.All())))
	same(t, len(want), len(slices.Collect(m.Keys())))
}

func TestMapFloatKeys(t *testing.T) {
	m := NewMap[float64, int](newStrict(t))
	defer m.Free()
	require.NoError(t, m.Put(0, 1))
	require.NoError(t, m.Put(math.Copysign(0, -1), 2))
	require.Equal(t, []int{2}, slices.Collect(m.Values()))
	require.True(t, math.Signbit(slices.Collect(m.Keys())[0]), "the built-in map keeps the later key")
	require.True(t, m.Delete(0))

	const n = 3000
	for i := range n {
		require.NoError(t, m.Put(math.NaN(), i))
	}
	require.Nil(t, m.Ptr(math.NaN()))
	require.False(t, m.Delete(math.NaN()))
	require.Equal(t, n, m.Len())

	// NaNs hash at random, yet growth must neither repeat nor lose one.
	seen := make([]int, n)
	for key, i := range m.All() {
		if math.IsNaN(key) {
			seen[i]++
			for j := range 4 {
				same(t, nil, m.Put(float64(4*i+j), -1))
			}
		}
	}
	require.Equal(t, slices.Repeat([]int{1}, n), seen)
	clone, err := m.Clone(m.index.Alloc, nil)
	require.NoError(t, err)
	defer clone.Free()
	require.Equal(t, 5*n, clone.Len())
	m.Clear()
	require.Empty(t, slices.Collect(m.Keys()))
}

func TestMapIgnoresBytesThatEqualityIgnores(t *testing.T) {
	type inner struct {
		A uint8
		B uint16
	}
	type trailing struct {
		A uint32
		B uint8
	}
	type blank struct {
		A uint32
		_ uint32
	}
	type emptyTail struct {
		A uint32
		B struct{}
	}
	ignoresByte[inner](t, 1, 0xff)
	ignoresByte[[2]inner](t, 5, 0xff)
	ignoresByte[[9]inner](t, 33, 0xff)
	ignoresByte[trailing](t, 7, 0xff)
	ignoresByte[blank](t, 4, 0xff)
	ignoresByte[emptyTail](t, 4, 0xff)
	ignoresByte[struct{ F [2]float32 }](t, 7, 0x80) // -0
	ignoresByte[complex64](t, 3, 0x80)
}

// ignoresByte checks that the zero K is the same key with one byte changed.
func ignoresByte[K comparable](t *testing.T, offset int, b byte) {
	m := NewMap[K, int](newStrict(t))
	defer m.Free()
	keys := make([]K, 2)
	*(*byte)(unsafe.Add(unsafe.Pointer(&keys[1]), offset)) = b
	require.True(t, keys[0] == keys[1])
	require.False(t, m.plain, "%T", keys[0])
	require.NoError(t, m.Put(keys[0], 1))
	require.NoError(t, m.Put(keys[1], 2))
	require.Equal(t, []int{2}, slices.Collect(m.Values()), "%T", keys[0])
}

func TestMapOfEmptyTypes(t *testing.T) {
	set, model := NewMap[int16, struct{}](newStrict(t)), map[int16]struct{}{}
	defer set.Free()
	for i := range int16(2000) {
		model[i] = struct{}{}
		require.NoError(t, set.Put(i, struct{}{}))
	}
	requireMap(t, model, set)

	unit := NewMap[struct{}, struct{}](newStrict(t))
	defer unit.Free()
	for range 20 {
		require.NoError(t, unit.Put(struct{}{}, struct{}{}))
		require.NoError(t, unit.Put(struct{}{}, struct{}{}))
		requireMap(t, map[struct{}]struct{}{{}: {}}, unit)
		require.True(t, unit.Delete(struct{}{}))
		requireMap(t, nil, unit)
	}
}

func TestMapUnchangedByFailure(t *testing.T) {
	a := newStrict(t)
	m, model := NewMap[int, int](a), map[int]int{}
	defer m.Free()
	unchanged := func() { requireMap(t, model, m) }
	failures := 0
	for i := range 4000 {
		failures += a.failInTurn(t, func() error { return m.Put(i, -i) }, unchanged)
		model[i] = -i
	}
	require.GreaterOrEqual(t, failures, 8+4+3, "8 sizes of table, 4 splits and 3 directories")
	live := a.live
	require.GreaterOrEqual(t, a.failInTurn(t, func() error { return m.Grow(15000) }, func() {
		unchanged()
		same(t, live, a.live)
	}), 24)
	unchanged()

	a.refuse = refuseAll
	require.NoError(t, m.Put(1, 1), "replacing needs no memory")
}

func TestMapGrow(t *testing.T) {
	for _, n := range []int{1, 7, 8, 56, 57, 896, 897, 20000} {
		a := newStrict(t)
		m := NewMap[int, int](a)
		require.NoError(t, m.Grow(n))
		a.refuse = refuseAll
		for i := range n {
			same(t, nil, m.Put(i, i))
		}
		require.ErrorIs(t, m.Grow(-1), api.ErrInvalidSize)
		require.ErrorIs(t, m.Grow(math.MaxInt), api.ErrInvalidSize)
		a.refuse = func(size int) bool { return size >= 1<<20 }
		require.ErrorIs(t, m.Grow(math.MaxInt/32), api.ErrOutOfMemory)
		require.Equal(t, n, m.Len())
		m.Free()
	}
}

func TestMapClearSurvivesAPanickingDestructor(t *testing.T) {
	m := NewMap[int, int](checked.ForTest(t, nil))
	runs := map[int]int{}
	m.SetDestructor(func(_ quarry.Allocator, v int) {
		if runs[v]++; len(runs) == 3 && runs[v] == 1 {
			panic("destructor")
		}
	})
	for i := range 5 {
		require.NoError(t, m.Put(i, i))
	}
	require.Panics(t, m.Clear)
	require.Equal(t, 2, m.Len())
	m.Free()
	require.Equal(t, map[int]int{0: 1, 1: 1, 2: 1, 3: 1, 4: 1}, runs)
}
