package container

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/checked"
	"github.com/quarry-alloc/quarry/internal/container/btree"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

// checkTree checks the invariants stated on tree, and returns the number of nodes.
func checkTree[K, V any](t *testing.T, m *OrderedMap[K, V]) (nodes int) {
	var previous *K
	entries := 0
	var visit func(n btree.Node, height int)
	visit = func(n btree.Node, height int) {
		nodes++
		same(t, true, n.Count() <= m.tree.Capacity && (n.Count() > 0 || m.tree.Height == 1))
		for i := 0; i <= n.Count(); i++ {
			if height > 1 {
				visit(*m.tree.Child(n, i), height-1)
			}
			if i < n.Count() {
				same(t, true, previous == nil || m.precedes(*previous, *m.key(n, i), btree.Forward))
				previous, entries = m.key(n, i), entries+1
			}
		}
	}
	if m.tree.Height > 0 {
		visit(m.tree.Root, m.tree.Height)
	}
	same(t, m.Len(), entries)
	return nodes
}

// wide is a value that leaves a node room for only seven entries, so that a small tree is deep.
type wide [140]int64

// An orderedModel has the keys keyFor(0), keyFor(1) and so on, which ascend.
type orderedModel[K comparable, V any] struct {
	*testing.T
	m        *OrderedMap[K, V]
	keyFor   func(int) K
	valueFor func(int) V
	numberIn func(V) int
	present  []int // ascending; the value is that for the key's number
}

func (o *orderedModel[K, V]) put(n int) {
	same(o.T, nil, o.m.Put(o.keyFor(n), o.valueFor(n)))
	if i, found := slices.BinarySearch(o.present, n); !found {
		o.present = slices.Insert(o.present, i, n)
	}
}

func (o *orderedModel[K, V]) delete(n int) {
	i, found := slices.BinarySearch(o.present, n)
	if same(o.T, found, o.m.Delete(o.keyFor(n))); found {
		o.present = slices.Delete(o.present, i, i+1)
	}
}

// index returns the position of the first number that is at least n.
func (o *orderedModel[K, V]) index(n int) int {
	i, _ := slices.BinarySearch(o.present, n)
	return i
}

// isAt returns a check that an entry is the one at position i, or is missing if there is none.
func (o *orderedModel[K, V]) isAt(i int) func(K, V, bool) {
	return func(key K, value V, ok bool) {
		if same(o.T, i >= 0 && i < len(o.present), ok); ok {
			same(o.T, o.keyFor(o.present[i]), key)
			same(o.T, o.present[i], o.numberIn(value))
		}
	}
}

func (o *orderedModel[K, V]) requireRun(from, to int, ascending, descending iter.Seq2[K, V]) {
	for d, seq := range map[int]iter.Seq2[K, V]{1: ascending, -1: descending} {
		if seq == nil {
			continue
		}
		i, count := to-1, 0
		if d == 1 {
			i = from
		}
		for key, value := range seq {
			o.isAt(i)(key, value, true)
			i, count = i+d, count+1
		}
		same(o.T, max(to-from, 0), count)
	}
}

func (o *orderedModel[K, V]) query(n, far int) {
	key, at, past := o.keyFor(n), o.index(n), o.index(n+1)
	value, ok := o.m.Get(key)
	same(o.T, true, ok == (past > at) && (!ok || o.numberIn(value) == n) && ok == (o.m.Ptr(key) != nil))
	o.isAt(at)(o.m.Ceiling(key))
	o.isAt(past)(o.m.After(key))
	o.isAt(past - 1)(o.m.Floor(key))
	o.isAt(at - 1)(o.m.Before(key))
	o.isAt(0)(o.m.First())
	o.isAt(len(o.present) - 1)(o.m.Last())
	o.requireRun(at, o.index(far), o.m.Range(key, o.keyFor(far)), o.m.RangeBackward(key, o.keyFor(far)))
}

// changeInALoop checks that each step of a walk goes to the next key of the map as it then is.
func (o *orderedModel[K, V]) changeInALoop(rng *rand.Rand, keys int) {
	low, high := rng.IntN(keys), rng.IntN(keys)+keys/8
	seq, last, up := o.m.Range(o.keyFor(low), o.keyFor(high)), low-1, rng.IntN(2) == 0
	next := func() int {
		i := o.index(last + 1)
		if !up {
			i = o.index(last) - 1
		}
		if i < 0 || i >= len(o.present) || o.present[i] < low || o.present[i] >= high {
			return -1
		}
		return i
	}
	if !up {
		seq, last = o.m.RangeBackward(o.keyFor(low), o.keyFor(high)), high
	}
	for key, value := range seq {
		o.isAt(next())(key, value, true)
		last = o.numberIn(value)
		for range rng.IntN(4) {
			switch near := min(max(last+rng.IntN(9)-4, 0), keys); rng.IntN(7) {
			case 0, 1:
				o.delete(last)
			case 2:
				o.delete(near)
			case 3:
				o.m.CompactStep()
			default:
				o.put(near)
			}
		}
	}
	same(o.T, -1, next())
}

func (o *orderedModel[K, V]) run(most int) {
	rng := testutil.Rand(o.T)
	defer o.m.Free()
	for range 14 {
		keys, puts, stride := max(most>>rng.IntN(7), 2), 2+rng.IntN(7), []int{0, 0, 1, -1}[rng.IntN(4)]
		for i, n := 0, rng.IntN(keys); i < 1200; i++ {
			if n = (n + stride + keys) % keys; stride == 0 {
				n = rng.IntN(keys)
			}
			if rng.IntN(10) < puts {
				o.put(n)
			} else {
				o.delete(n)
			}
			if i%16 == 0 {
				o.query(rng.IntN(keys), max(n+rng.IntN(60)-10, 0))
			} else if i%200 == 1 {
				o.m.CompactStep()
			}
		}
		o.changeInALoop(rng, keys)
		switch rng.IntN(10) {
		case 0:
			o.m.Clear()
			o.present = nil
		case 1:
			o.m.Compact()
		}
		checkTree(o.T, o.m)
		n := rng.IntN(keys)
		o.requireRun(0, len(o.present), o.m.All(), o.m.Backward())
		o.requireRun(o.index(n), len(o.present), o.m.From(o.keyFor(n)), nil)
		o.requireRun(0, o.index(n+1), nil, o.m.BackwardFrom(o.keyFor(n)))
	}
	for _, i := range rng.Perm(len(o.present)) {
		same(o.T, true, o.m.Delete(o.keyFor(o.present[i])))
	}
	require.LessOrEqual(o.T, checkTree(o.T, o.m), 1)
}

func followsModel[K comparable](t *testing.T, most int, keyFor func(int) K,
	narrow *OrderedMap[K, int], deep *OrderedMap[K, wide]) {
	t.Run(fmt.Sprintf("%T", keyFor(0)), func(t *testing.T) {
		number := func(n int) int { return n }
		(&orderedModel[K, int]{T: t, m: narrow, keyFor: keyFor, valueFor: number, numberIn: number}).run(most)
		if deep != nil {
			(&orderedModel[K, wide]{T: t, m: deep, keyFor: keyFor,
				valueFor: func(n int) wide { return wide{139: int64(n)} }, numberIn: func(v wide) int { return int(v[139]) }}).run(most / 4)
		}
	})
}

func TestOrderedMapFollowsModel(t *testing.T) {
	type name string
	type event struct{ at, id int32 }
	a := checked.ForTest(t, nil, checked.Quarantine(1<<16))
	latestFirst := func(a, b event) int { return cmp.Or(cmp.Compare(b.at, a.at), cmp.Compare(a.id, b.id)) }
	text := func(n int) name { return name(fmt.Sprintf("%05d", n)[:5*min(n, 1)]) }
	followsModel(t, 8000, func(n int) int { return n - 500 }, NewOrderedMap[int, int](a), NewOrderedMap[int, wide](a))
	followsModel(t, 4000, text, NewOrderedMap[name, int](a), NewOrderedMap[name, wide](a))
	followsModel(t, 4000, func(n int) float32 { return float32(n) / 4 }, new(OrderedMap[float32, int]), nil)
	followsModel(t, 4000, func(n int) event { return event{int32(-n / 3), int32(n % 3)} }, NewOrderedMapFunc[event, int](a, latestFirst), nil)
}

func requireNaturalOrder[K cmp.Ordered](t *testing.T, keys ...K) {
	m := NewOrderedMap[K, struct{}](newStrict(t))
	defer m.Free()
	for _, i := range append(testutil.Rand(t).Perm(len(keys)), 0) {
		require.NoError(t, m.Put(keys[i], struct{}{}))
	}
	require.Zero(t, slices.Compare(keys, slices.Collect(m.Keys())), "%T", keys)
	require.Len(t, slices.Collect(m.Values()), len(keys))
}

func TestNaturalOrders(t *testing.T) {
	requireNaturalOrder[int8](t, math.MinInt8, -1, 0, math.MaxInt8)
	requireNaturalOrder[int16](t, math.MinInt16, -1, 256, math.MaxInt16)
	requireNaturalOrder[int32](t, math.MinInt32, -1, 1<<16, math.MaxInt32)
	requireNaturalOrder[int64](t, math.MinInt64, -1, 1<<32, math.MaxInt64)
	requireNaturalOrder[uint8](t, 0, 1, math.MaxUint8)
	requireNaturalOrder[uint16](t, 0, 1, 256, math.MaxUint16)
	requireNaturalOrder[uint32](t, 0, 1, 1<<16, math.MaxUint32)
	requireNaturalOrder[uint64](t, 0, 1, 1<<32, math.MaxUint64)
	requireNaturalOrder[uint](t, 0, 1, math.MaxUint)
	requireNaturalOrder[uintptr](t, 0, 1, math.MaxUint)
	requireNaturalOrder(t, math.NaN(), math.Inf(-1), -1, 0, 0.5, math.Inf(1))
	requireNaturalOrder(t, "", "\x00", "a", "ab", "b", "\xff")
}

func TestOrderedMapRefusesWhatItCannotHold(t *testing.T) {
	type named struct{ Name string }
	require.ErrorIs(t, panicOf(func() { NewOrderedMap[int, named](nil) }), quarry.ErrGoPointers)
	require.ErrorIs(t, panicOf(func() { NewOrderedMapFunc[named, int](nil, func(_, _ named) int { return 0 }) }), quarry.ErrGoPointers)
	require.ErrorIs(t, new(StringMap[named]).Put("", named{}), quarry.ErrGoPointers)
	require.ErrorContains(t, panicOf(func() { NewOrderedMapFunc[int, int](nil, nil) }), "comparison function")
	require.ErrorContains(t, new(OrderedMap[[2]int, int]).Put([2]int{}, 0), "NewOrderedMapFunc")
}

func TestOrderedMapUnchangedByFailure(t *testing.T) {
	for _, order := range []func(int) int{func(i int) int { return i }, func(i int) int { return 999 - i }, func(i int) int { return i * 37 % 700 }} {
		a := newStrict(t)
		m, worst := NewOrderedMap[string, wide](a), 0
		var keys []string
		for i := range 700 {
			key, live := fmt.Sprintf("%03d", order(i)), a.live
			worst = max(worst, a.failInTurn(t, func() error { return m.Put(key, wide{}) }, func() {
				if same(t, live, a.live); i < 100 || a.calls%8 == 0 {
					checkTree(t, m)
					same(t, true, slices.Equal(keys, slices.Collect(m.Keys())))
				}
			}))
			at, _ := slices.BinarySearch(keys, key)
			keys = slices.Insert(keys, at, key)
		}
		require.GreaterOrEqual(t, worst, 5, "the key, a split on three levels, and a root")
		a.refuse = refuseAll
		require.NoError(t, m.Put(keys[0], wide{}), "replacing needs no memory")
		m.Compact()
		require.Equal(t, keys, slices.Collect(m.Keys()))
		m.Free()
	}
}

func TestNodesAreWellFilled(t *testing.T) {
	const n = 30_000
	filled := func(m *OrderedMap[int64, int64]) float64 {
		return float64(m.Len()) / float64(checkTree(t, m)*m.tree.Capacity)
	}
	for _, sign := range []int64{1, -1} {
		m := NewOrderedMap[int64, int64](newStrict(t))
		for i := range int64(n) {
			same(t, nil, m.Put(sign*i, 0))
		}
		require.Greater(t, filled(m), 0.9)
		for _, i := range testutil.Rand(t).Perm(n)[:n*3/4] {
			m.Delete(sign * int64(i))
		}
		require.Greater(t, filled(m), 0.5)
		m.Compact()
		require.Greater(t, filled(m), 0.8)
		m.Free()
	}
}

func TestNodesAreWellFilledBySeriesOfKeys(t *testing.T) {
	const n = 60_000
	for _, series := range []int64{1, 2, 7, 100, 500, 1000, 1500, 5000} {
		for _, sign := range []int64{1, -1} {
			m := NewOrderedMap[int64, int64](nil)
			same(t, nil, cmp.Or(m.Put(1<<62, 0), m.Put(-1<<62, 0)))
			for i := range int64(n) {
				same(t, nil, m.Put(i%series<<32+sign*(i/series), i))
			}
			filled := float64(m.Len()) / float64(checkTree(t, m)*m.tree.Capacity)
			t.Logf("%d series, sign %d: %.2f", series, sign, filled)
			require.Greater(t, filled, 0.69, "%d series, sign %d", series, sign)
			m.Free()
		}
	}
}

// Each key's text belongs to its value, and is poisoned as soon as that is destroyed.
func TestKeysWithHandlesAreNeverComparedOnceFreed(t *testing.T) {
	rng, a := testutil.Rand(t), newStrict(t)
	m := NewOrderedMapFunc[quarry.String, quarry.String](a, func(a, b quarry.String) int {
		same(t, false, strings.Contains(a.Get()+b.Get(), "\xdd"))
		return strings.Compare(a.Get(), b.Get())
	})
	defer m.Free()
	m.SetDestructor(func(a quarry.Allocator, v quarry.String) { a.Free(asBytes(v.Get())) })
	put := func(text string) {
		own, err := quarry.CloneString(a, text)
		require.NoError(t, err)
		same(t, nil, m.Put(quarry.StringOf(own), quarry.StringOf(own)))
	}
	for _, seq := range []iter.Seq2[quarry.String, quarry.String]{m.All(), m.Backward()} {
		owed := map[string]bool{}
		for _, i := range rng.Perm(1500) {
			put(fmt.Sprintf("%04d", i))
			owed[fmt.Sprintf("%04d", i)] = true
		}
		for key := range seq {
			text := key.String()
			same(t, true, owed[text])
			delete(owed, text)
			m.CompactStep()
			switch next, _, ok := m.After(key); rng.IntN(4) {
			case 0:
				put(text)
			case 1:
				m.Delete(key)
				if ok {
					delete(owed, next.Get())
					m.Delete(next)
				}
			case 2:
				m.Delete(key)
			}
		}
		require.Empty(t, owed)
		for range seq {
			m.Clear()
			put("a")
			put("a")
		}
		m.Clear()
	}
}

func TestKeysThatAreElementsAreNeverComparedOnceRemoved(t *testing.T) {
	l := NewList[int](newStrict(t))
	defer l.Free()
	m := NewOrderedMapFunc[Element, int](newStrict(t), func(a, b Element) int { return cmp.Compare(l.At(a), l.At(b)) })
	defer m.Free()
	for i := range 3000 {
		e, err := l.PushBack(i)
		require.NoError(t, errors.Join(err, m.Put(e, i)))
	}
	for e := range m.Keys() {
		m.CompactStep()
		m.Delete(e)
		l.Remove(e)
	}
	require.Zero(t, l.Len())
}

func TestARangeMayEndAtAKeyThatItsLoopDeletes(t *testing.T) {
	m := NewOrderedMap[string, int](newStrict(t))
	defer m.Free()
	for i := range 100 {
		require.NoError(t, m.Put(fmt.Sprintf("%02d", i), i))
	}
	high, _, _ := m.Ceiling("50")
	steps := 0
	for range m.Range("", high) {
		m.Delete("50")
		steps++
	}
	require.Equal(t, 50, steps)
}
