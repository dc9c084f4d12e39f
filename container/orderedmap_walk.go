package container

import (
	"iter"

	"github.com/quarry-alloc/quarry/internal/base/inline"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// between iterates over the entries that a walk from from reaches, and one from to does not. If to
// is the zero bound, it goes on to the end. With plain keys it has no defer, so that the compiler
// can join it to the caller's loop.
func (m *OrderedMap[K, V]) between(from, to bound[K], d direction) iter.Seq2[K, V] {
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
	path            path // to the last entry of the run
	endNode         treeNode
	end             int
	final           bool // no run follows this one
}

func (w *walker[K, V]) eachMarked(yield func(K, V) bool) {
	if w.m.guard.Read(); w.m.tree.len == 0 {
		return
	}
	c := w.m.marks.open()
	defer w.m.marks.close(c)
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
			for keyStep, valueStep := int(c.direction)*m.tree.keySize, int(c.direction)*m.tree.valueSize; count > 0; count-- {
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
	} else if t.toGap(p, d); w.final || !p.toEntry(d) {
		return 0, 0, 0
	}
	n, i := p.at(p.last)
	last := i
	if p.last == t.height-1 {
		last = (n.count() - 1) * oneIf(d == forward)
		t.fetchNext(p, d)
	}
	p.set(p.last, n, last)
	count = (last-i)*int(d) + 1
	if left := (w.end - i) * int(d); n == w.endNode && left < count {
		count, w.final = left, true
	}
	return t.key(n, i), t.value(n, i), count
}

// place finds where the walk goes on and where it ends, and reports whether anything lies between.
func (w *walker[K, V]) place(from bound[K], d direction) bool {
	m := w.m
	if m.guard.Read(); w.placed && w.clears != m.clears || !m.find(&w.path, from, d) {
		return false
	}
	w.placed, w.changes, w.clears, w.endNode, w.final = true, m.changes, m.clears, 0, false
	if w.to.kind == fromEnd {
		return true
	}
	var end path
	if !m.find(&end, w.to, d) {
		return true
	}
	w.endNode, w.end = end.at(end.last)
	return m.precedes(*m.key(w.path.at(w.path.last)), *m.key(w.endNode, w.end), d)
}
