package container

import (
	"maps"
	"math/bits"
	"slices"
	"strconv"
	"strings"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/checked"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

// textFor makes keys of every length that is hashed or stored differently.
func textFor(n int) string {
	switch {
	case n == 0:
		return ""
	case n%1000 == 1:
		return strings.Repeat("k", 1<<16-3+n/1000) + "."
	}
	return strconv.Itoa(n) + strings.Repeat("\x00", n%80)
}

func requireStringMap(t *testing.T, want map[string]int, m *StringMap[int]) {
	t.Helper()
	checkIndex(t, &m.index)
	same(t, len(want), m.Len())
	same(t, true, maps.Equal(want, maps.Collect(m.All())))
	same(t, true, slices.Equal(slices.Sorted(maps.Keys(want)), slices.Sorted(m.Keys())))
	same(t, true, slices.Equal(slices.Sorted(maps.Values(want)), slices.Sorted(m.Values())))
}

func TestStringMapAgainstBuiltIn(t *testing.T) {
	rng := testutil.Rand(t)
	m, model := NewStringMap[int](checked.ForTest(t, nil, checked.Quarantine(1<<16))), map[string]int{}
	defer m.Free()
	for range 20 {
		keys, puts := 1<<rng.IntN(14), 2+rng.IntN(5)
		for range 2000 {
			key := textFor(rng.IntN(keys))
			want, present := model[key]
			got, ok := m.Get(key)
			same(t, present, ok)
			same(t, want, got)
			switch op := rng.IntN(10); {
			case op < puts:
				model[key] = rng.Int()
				same(t, nil, m.Put(key, model[key]))
			case op == puts:
				own, err := m.Intern(key)
				same(t, true, err == nil && own == key)
				model[key] = want
			case op < 9:
				delete(model, key)
				if own, ok := m.Key(key); ok {
					key = own
				}
				same(t, present, m.Delete(key))
			case present:
				model[key]++
				*m.Ptr(key)++
			default:
				same(t, nil, m.Ptr(key))
				m.CompactStep()
			}
		}
		switch rng.IntN(10) {
		case 0:
			m.Clear()
			clear(model)
		case 1:
			m.Free()
			clear(model)
		case 2:
			require.NoError(t, m.Grow(rng.IntN(keys)))
		case 3:
			m.Compact()
		}
		requireStringMap(t, model, m)
	}
}

func TestAHighAddressIsNotPacked(t *testing.T) {
	_, fits := packText(mem.Addr(1)<<(bits.UintSize-8), 5)
	require.Equal(t, bits.UintSize == 32, fits)
}

func TestInternedStringsStayWhereTheyAre(t *testing.T) {
	m := NewStringMap[int](newStrict(t))
	defer m.Free()
	source := []byte("granite")
	own, err := m.Intern(asString(source))
	require.NoError(t, err)
	copy(source, "basalt!")
	for i := range 3000 {
		same(t, nil, m.Put(textFor(i), i))
	}
	require.NoError(t, m.Put("granite", 7))
	again, err := m.Intern("granite")
	require.NoError(t, err)
	stored, _ := m.Key("granite")
	require.Equal(t, "granite", own)
	require.Same(t, unsafe.StringData(own), unsafe.StringData(again))
	require.Same(t, unsafe.StringData(own), unsafe.StringData(stored))
	require.Equal(t, 7, *m.Ptr(own))
}

func TestStringMapUnchangedByFailure(t *testing.T) {
	a := newStrict(t)
	m, model := NewStringMap[int](a), map[string]int{}
	defer m.Free()
	failures := 0
	for i := range 1000 {
		key, live := textFor(i), a.live
		failures += a.failInTurn(t, func() error { return m.Put(key, i) }, func() {
			if same(t, live, a.live); i%50 == 0 {
				requireStringMap(t, model, m)
			}
		})
		model[key] = i
	}
	require.Greater(t, failures, 1005)
	a.refuse = refuseAll
	require.NoError(t, m.Put(textFor(5), 5), "replacing needs no memory")
	_, err := m.Intern("new")
	require.ErrorIs(t, err, quarry.ErrOutOfMemory)
	requireStringMap(t, model, m)
}

// textMap is what both maps with string keys do.
type textMap[V any] interface {
	Put(string, V) error
	Get(string) (V, bool)
	Delete(string) bool
	SetDestructor(Destructor[V])
	Compact()
	Clear()
	anyContainer
}

func forTextMaps[V any](t *testing.T, test func(*testing.T, func(quarry.Allocator) textMap[V])) {
	t.Run("StringMap", func(t *testing.T) { test(t, func(a quarry.Allocator) textMap[V] { return NewStringMap[V](a) }) })
	t.Run("OrderedMap", func(t *testing.T) {
		test(t, func(a quarry.Allocator) textMap[V] { return NewOrderedMap[string, V](a) })
	})
}

func TestTextMapsOwnValues(t *testing.T) {
	forTextMaps(t, func(t *testing.T, newMap func(quarry.Allocator) textMap[box]) {
		a := newStrict(t)
		m := newMap(a)
		defer m.Free()
		m.SetDestructor(freeBox)
		for i := range 80 {
			require.NoError(t, m.Put(strconv.Itoa(i%60), mustBox(t, a, i)))
		}
		require.True(t, m.Delete("3"))
		for _, clone := range []CloneFunc[box]{cloneBox, nil} {
			cloneFailingInTurn(t, m, func(a quarry.Allocator) (textMap[box], error) {
				if m, ok := m.(*StringMap[box]); ok {
					return m.Clone(a, clone)
				}
				return m.(*OrderedMap[string, box]).Clone(a, clone)
			}, func(m textMap[box]) (values []int) {
				for i := range 60 {
					if b, ok := m.Get(strconv.Itoa(i)); ok {
						values = append(values, b.value())
					}
				}
				return values
			})
		}
		m.Clear()
		require.LessOrEqual(t, a.live, 1)
		require.NoError(t, m.Put("", mustBox(t, a, 0)))
	})
}

func TestTextMapsSurviveAPanickingDestructor(t *testing.T) {
	forTextMaps(t, func(t *testing.T, newMap func(quarry.Allocator) textMap[int]) {
		m, runs := newMap(newStrict(t)), make([]int, 200)
		m.SetDestructor(func(_ quarry.Allocator, v int) {
			if runs[v]++; v == 70 {
				panic("destructor")
			}
		})
		for i := range runs {
			require.NoError(t, m.Put(strconv.Itoa(i), i))
		}
		require.Panics(t, m.Clear)
		m.Free()
		require.Equal(t, slices.Repeat([]int{1}, 200), runs)
	})
}

func TestTextMapsCompactAtTheLimit(t *testing.T) {
	forTextMaps(t, func(t *testing.T, newMap func(quarry.Allocator) textMap[int]) {
		rng, h := testutil.Rand(t), newHeap(t, 16<<20)
		m, n := newMap(h), 0
		defer m.Free()
		key := func(i int) string { return strconv.Itoa(i*7919%1_000_003) + strings.Repeat(".", 100+i%40) }
		for m.Put(key(n), n) == nil {
			n++
		}
		kept := map[int]bool{}
		for i := range n {
			if kept[i] = rng.IntN(10) == 0; !kept[i] {
				same(t, true, m.Delete(key(i)))
			}
		}
		m.Compact()
		stats := h.Stats()
		require.Less(t, stats.Committed, testutil.Packed(stats.InUse)+400<<10)
		require.Less(t, stats.InUse, int64(m.Len())*180)
		for i := range n {
			got, ok := m.Get(key(i))
			same(t, true, ok == kept[i] && (!ok || got == i))
		}
	})
}
