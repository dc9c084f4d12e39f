package container

import (
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// A mark is the place of a walk, or of a compaction. A plain key is its own mark, but a string or
// a handle is useless once its entry is deleted. So the map knows of those marks, and mends them.
type mark[K any] struct {
	bound[K]           // where to go on from, if current is 0
	current   mem.Addr // the key that was reached last, until the map changes
	direction direction
	text, end []byte // the bytes of a string key, and of the one that ends the walk
}

// marksHoldKeys reports whether any mark has a key that is not a copy of all that it stands for.
func (m *OrderedMap[K, V]) marksHoldKeys() bool { return m.marks.inUse > 0 && m.kind != stringKeys }

// changing precedes whatever moves or replaces a key. It turns each mark's address into a bound.
func (m *OrderedMap[K, V]) changing() {
	if m.changes, m.tail = m.changes+1, 0; m.marks.inUse > 0 {
		m.detachMarks()
	}
}

func (m *OrderedMap[K, V]) detachMarks() {
	for c := range m.marks.each {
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
	for c := range m.marks.each {
		if c.kind == atKey || c.kind == pastKey {
			if _, same := m.compare(c.key, key); same {
				move(c)
			}
		}
	}
}

// passOver puts c at the entry after the one that p leads to.
func (m *OrderedMap[K, V]) passOver(c *mark[K], p path) {
	c.bound = bound[K]{kind: nowhere}
	if m.tree.toGap(&p, c.direction); p.toEntry(c.direction) {
		c.bound = bound[K]{*m.key(p.at(p.last)), atKey}
	}
}

// compare returns 1 if a is below b, and whether they are the same key.
func (m *OrderedMap[K, V]) compare(a, b K) (int, bool) {
	return m.search(unsafe.Slice((*K)(mem.NoEscape(unsafe.Pointer(&a))), 1), b)
}

// precedes reports whether a walk reaches a before b.
func (m *OrderedMap[K, V]) precedes(a, b K, d direction) bool {
	i, same := m.compare(a, b)
	return !same && (i == 1) == (d == forward)
}
