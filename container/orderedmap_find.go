package container

import (
	"iter"

	"github.com/quarry-alloc/quarry/internal/container/btree"
)

// A bound is where a walk begins: at a key or just past it, or at an end of the map.
type bound[K any] struct {
	key  K
	kind boundKind
}

type boundKind uint8

const (
	fromEnd boundKind = iota
	atKey
	pastKey
	nowhere // the walk has nothing left
)

// find makes p lead to the first entry that a walk from b would reach, and reports whether there is one.
func (m *OrderedMap[K, V]) find(p *btree.Path, b bound[K], d btree.Direction) bool {
	switch {
	case m.tree.Len == 0 || b.kind == nowhere:
		return false
	case b.kind == fromEnd:
		m.tree.Descend(p, 0, m.tree.Root, d)
	case !m.seek(p, b.key):
	case b.kind == atKey:
		return true
	default:
		m.tree.ToGap(p, d)
	}
	return p.ToEntry(d)
}

func (m *OrderedMap[K, V]) entry(p *btree.Path) (K, V, bool) {
	n, i := p.At(p.Last)
	return *m.key(n, i), *m.value(n, i), true
}

func (m *OrderedMap[K, V]) nearest(b bound[K], d btree.Direction) (key K, value V, ok bool) {
	m.guard.Read()
	var p btree.Path
	if m.find(&p, b, d) {
		return m.entry(&p)
	}
	return key, value, false
}

// First returns the entry with the lowest key. Like the next five, it reports false if there is none.
// A string key is the map's own memory: to use it after deleting it, first take a [strings.Clone].
func (m *OrderedMap[K, V]) First() (K, V, bool) { return m.nearest(bound[K]{}, btree.Forward) }

// Last returns the entry with the highest key.
func (m *OrderedMap[K, V]) Last() (K, V, bool) { return m.nearest(bound[K]{}, btree.Backward) }

// Floor returns the entry with the highest key that is at most key.
func (m *OrderedMap[K, V]) Floor(key K) (K, V, bool) {
	return m.nearest(bound[K]{key, atKey}, btree.Backward)
}

// Ceiling returns the entry with the lowest key that is at least key.
func (m *OrderedMap[K, V]) Ceiling(key K) (K, V, bool) {
	return m.nearest(bound[K]{key, atKey}, btree.Forward)
}

// Before returns the entry with the highest key that is below key.
func (m *OrderedMap[K, V]) Before(key K) (K, V, bool) {
	return m.nearest(bound[K]{key, pastKey}, btree.Backward)
}

// After returns the entry with the lowest key that is above key.
func (m *OrderedMap[K, V]) After(key K) (K, V, bool) {
	return m.nearest(bound[K]{key, pastKey}, btree.Forward)
}

// All iterates over the entries, from the lowest key to the highest.
//
// The loop body may change the map: each step goes to the key that follows the current one in the
// map as it then is. There is one exception, for keys that hold handles. If the body deletes the
// current one, the loop goes on from the key that followed it at that moment.
func (m *OrderedMap[K, V]) All() iter.Seq2[K, V] {
	return m.between(bound[K]{}, bound[K]{}, btree.Forward)
}

// Backward is [OrderedMap.All] from the highest key to the lowest.
func (m *OrderedMap[K, V]) Backward() iter.Seq2[K, V] {
	return m.between(bound[K]{}, bound[K]{}, btree.Backward)
}

// From is [OrderedMap.All] for the keys that are at least low.
func (m *OrderedMap[K, V]) From(low K) iter.Seq2[K, V] {
	return m.between(bound[K]{low, atKey}, bound[K]{}, btree.Forward)
}

// BackwardFrom is [OrderedMap.Backward] for the keys that are at most high.
func (m *OrderedMap[K, V]) BackwardFrom(high K) iter.Seq2[K, V] {
	return m.between(bound[K]{high, atKey}, bound[K]{}, btree.Backward)
}

// Range is [OrderedMap.All] for the keys that are at least low and below high. There are none
// unless low is below high. If they hold handles, those must stay valid during the loop.
func (m *OrderedMap[K, V]) Range(low, high K) iter.Seq2[K, V] {
	return m.between(bound[K]{low, atKey}, bound[K]{high, atKey}, btree.Forward)
}

// RangeBackward iterates over the same keys as [OrderedMap.Range], from the highest to the lowest.
// The bounds come in the same order too.
func (m *OrderedMap[K, V]) RangeBackward(low, high K) iter.Seq2[K, V] {
	return m.between(bound[K]{high, pastKey}, bound[K]{low, pastKey}, btree.Backward)
}

// Keys is [OrderedMap.All] for the keys alone.
func (m *OrderedMap[K, V]) Keys() iter.Seq[K] {
	return func(yield func(K) bool) {
		m.All()(func(key K, _ V) bool { return yield(key) })
	}
}

// Values is [OrderedMap.All] for the values alone.
func (m *OrderedMap[K, V]) Values() iter.Seq[V] {
	return func(yield func(V) bool) {
		m.All()(func(_ K, value V) bool { return yield(value) })
	}
}
