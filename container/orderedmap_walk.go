package container

import (
	"iter"
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/inline"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/container/btree"
)

// between iterates over the entries that a walk from from reaches, and one from to does not. If to
// is the zero bound, it goes on to the end. With plain keys it has no defer, so that the compiler
// can join it to the caller's loop.
func (m *OrderedMap[K, V]) between(from, to bound[K], d btree.Direction) iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		w := walker[K, V]{m: m, to: to, own: mark[K]{bound: from, direction: d}}
		if m.kind == plainKeys {
			w.each(&w.own, yield)
		} else {
			w.eachMarked(yield)
		}
	}
}

// A walker goes through runs of entries that lie side by side: part of a leaf, or one entry of
// another node. It compares keys only to find its place: at the start, and after each change.
type walker[K, V any] struct {
	m   *OrderedMap[K, V]
	to  bound[K]
	own mark[K] // where to begin; for plain keys, also where to go on from

	placed          bool // the rest is set, though a change may have spoiled it
	changes, clears uint
	path            btree.Path // to the last entry of the run
	endNode         btree.Node
	end             int
	final           bool // no run follows this one
}

func (w *walker[K, V]) eachMarked(yield func(K, V) bool) {
	if w.m.guard.Read(); w.m.tree.Len == 0 {
		return
	}
	c := w.m.marks.Open()
	defer w.m.marks.Close(c)
	c.bound, c.direction, c.current = w.own.bound, w.own.direction, 0
	if w.m.kind == stringKeys { // it may be the map's own, and be deleted or moved
		c.end = append(c.end[:0], *stringOf(&w.to.key)...)
		*stringOf(&w.to.key) = asString(c.end)
	}
	w.each(c, yield)
}

func (w *walker[K, V]) each(c *mark[K], yield func(K, V) bool) {
	inline.Run(func() {
		m := w.m
		for keyAt, valueAt, count := w.nextRun(c); count > 0; keyAt, valueAt, count = w.nextRun(c) {
			for keyStep, valueStep := int(c.direction)*m.tree.KeySize, int(c.direction)*m.tree.ValueSize; count > 0; count-- {
				key := *(*K)(keyAt.Pointer())
				c.current = keyAt
				if !yield(key, *(*V)(valueAt.Pointer())) {
					return
				}
				if m.guard.Read(); m.changes != w.changes {
					w.own.bound = bound[K]{key, pastKey}
					break
				}
				keyAt, valueAt = keyAt.Add(keyStep), valueAt.Add(valueStep)
			}
		}
	})
}

// nextRun returns the first key and value of the next run, and its length, which is 0 at the end.
func (w *walker[K, V]) nextRun(c *mark[K]) (key, value mem.Addr, count int) {
	t, p, d := &w.m.tree, &w.path, c.direction
	if !w.placed || w.changes != w.m.changes {
		if !w.place(c.bound, d) {
			return 0, 0, 0
		}
	} else if t.ToGap(p, d); w.final || !p.ToEntry(d) {
		return 0, 0, 0
	}
	n, i := p.At(p.Last)
	last := i
	if p.Last == t.Height-1 {
		last = (n.Count() - 1) * oneIf(d == btree.Forward)
		t.FetchNext(p, d)
	}
	p.Set(p.Last, n, last)
	count = (last-i)*int(d) + 1
	if left := (w.end - i) * int(d); n == w.endNode && left < count {
		count, w.final = left, true
	}
	return t.Key(n, i), t.Value(n, i), count
}

// place finds where the walk goes on and where it ends, and reports whether anything lies between.
func (w *walker[K, V]) place(from bound[K], d btree.Direction) bool {
	m := w.m
	if m.guard.Read(); w.placed && w.clears != m.clears || !m.find(&w.path, from, d) {
		return false
	}
	w.placed, w.changes, w.clears, w.endNode, w.final = true, m.changes, m.clears, 0, false
	if w.to.kind == fromEnd {
		return true
	}
	var end btree.Path
	if !m.find(&end, w.to, d) {
		return true
	}
	w.endNode, w.end = end.At(end.Last)
	return m.precedes(*m.key(w.path.At(w.path.Last)), *m.key(w.endNode, w.end), d)
}

// A mark is the place of a walk, or of a compaction. A plain key is its own mark, but a string or
// a handle is useless once its entry is deleted. So the map knows of those marks, and mends them.
type mark[K any] struct {
	bound[K]           // where to go on from, if current is 0
	current   mem.Addr // the key that was reached last, until the map changes
	direction btree.Direction
	text, end []byte // the bytes of a string key, and of the one that ends the walk
}

// marksHoldKeys reports whether any mark has a key that is not a copy of all that it stands for.
func (m *OrderedMap[K, V]) marksHoldKeys() bool { return m.marks.InUse > 0 && m.kind != stringKeys }

// changing precedes whatever moves or replaces a key. It turns each mark's address into a bound.
func (m *OrderedMap[K, V]) changing() {
	if m.changes, m.tail = m.changes+1, 0; m.marks.InUse > 0 {
		m.detachMarks()
	}
}

func (m *OrderedMap[K, V]) detachMarks() {
	for c := range m.marks.Each {
		if c.current != 0 {
			m.setPast(c, *mem.At[K](c.current))
		}
	}
}

// setPast makes c go on from just past key, which is in the map.
func (m *OrderedMap[K, V]) setPast(c *mark[K], key K) {
	if m.kind == stringKeys {
		c.text = append(c.text[:0], *stringOf(&key)...)
		*stringOf(&key) = asString(c.text)
	}
	c.bound, c.current = bound[K]{key, pastKey}, 0
}

// moveMarks calls move for each mark that is at key or just past it.
func (m *OrderedMap[K, V]) moveMarks(key K, move func(*mark[K])) {
	for c := range m.marks.Each {
		if c.kind == atKey || c.kind == pastKey {
			if _, same := m.compare(c.key, key); same {
				move(c)
			}
		}
	}
}

// passOver puts c at the entry after the one that p leads to.
func (m *OrderedMap[K, V]) passOver(c *mark[K], p btree.Path) {
	c.bound = bound[K]{kind: nowhere}
	if m.tree.ToGap(&p, c.direction); p.ToEntry(c.direction) {
		c.bound = bound[K]{*m.key(p.At(p.Last)), atKey}
	}
}

// compare returns 1 if a is below b, and whether they are the same key.
func (m *OrderedMap[K, V]) compare(a, b K) (int, bool) {
	return m.search(unsafe.Slice((*K)(mem.NoEscape(unsafe.Pointer(&a))), 1), b)
}

// precedes reports whether a walk reaches a before b.
func (m *OrderedMap[K, V]) precedes(a, b K, d btree.Direction) bool {
	i, same := m.compare(a, b)
	return !same && (i == 1) == (d == btree.Forward)
}
