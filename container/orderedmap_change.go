package container

import (
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// Put sets the value for key. Replacing a value destroys the old one, and never fails. It also
// replaces the key, unless that is a string.
func (m *OrderedMap[K, V]) Put(key K, value V) error {
	replaced, err := m.put(key, &value)
	if replaced {
		m.destroy.run(m.tree.alloc, value)
	}
	return err
}

// put leaves any old value in *value.
func (m *OrderedMap[K, V]) put(key K, value *V) (replaced bool, err error) {
	m.guard.Begin()
	defer m.guard.End()
	if m.tree.height == 0 {
		if err := m.start(); err != nil {
			return false, err
		}
	}
	var p path
	if n := m.tail; n != 0 && n.count() < m.tree.capacity && m.precedes(*m.key(n, n.count()-1), key, forward) {
		p.set(0, n, n.count()) // a leaf with room needs no more of its path
		err := m.insert(&p, key, value)
		m.tail = n
		return false, err
	}
	if !m.seek(&p, key) {
		_, last := p.atEnds()
		if err = m.insert(&p, key, value); err == nil && last {
			m.tail = p.nodes[p.last]
		}
		return false, err
	}
	n, i := p.at(p.last)
	if m.marksHoldKeys() {
		m.changing()
		m.moveMarks(*m.key(n, i), func(c *mark[K]) { c.key = key })
	}
	if m.kind != stringKeys {
		*m.key(n, i) = key
	}
	*m.value(n, i), *value = *value, *m.value(n, i)
	return true, nil
}

// start readies the map for its first node. Until then it may have been moved.
func (m *OrderedMap[K, V]) start() error {
	if m.home != m {
		m.home = m
		m.marks.forget()
	}
	return m.init()
}

// insert adds an entry in the gap that p leads to.
func (m *OrderedMap[K, V]) insert(p *path, key K, value *V) error {
	if m.kind == stringKeys {
		return m.insertString(p, *stringOf(&key), value)
	}
	n, i, err := m.open(p, value)
	if err == nil {
		*m.key(n, i) = key
	}
	return err
}

func (m *OrderedMap[K, V]) insertString(p *path, key string, value *V) error {
	block, err := m.tree.alloc.Alloc(len(key), 0)
	if err != nil {
		return err
	}
	defer func() {
		if block != nil {
			m.tree.alloc.Free(block)
		}
	}()
	mem.Copy(block, asBytes(key))
	n, i, err := m.open(p, value)
	if err == nil {
		*mem.At[storedString](m.tree.key(n, i)), block = storedString{mem.Start(block), len(key)}, nil
	}
	return err
}

// open adds an entry with a value in the gap that p leads to. The caller must set its key.
func (m *OrderedMap[K, V]) open(p *path, value *V) (n treeNode, i int, err error) {
	m.changing()
	if p.last < 0 || p.nodes[p.last].count() == m.tree.capacity {
		if err := m.makeRoom(p); err != nil {
			return 0, 0, err
		}
	}
	n, i = p.at(p.last)
	m.tree.open(n, i)
	m.tree.len++
	*m.value(n, i) = *value
	return n, i, nil
}

func (m *OrderedMap[K, V]) makeRoom(p *path) error {
	m.guard.Seize()
	defer m.settle()
	return m.tree.makeRoom(p)
}

func (m *OrderedMap[K, V]) settle() { m.guard.Settle(m.tree.alloc, m.tree.height > 0) }

// Delete removes key and destroys its value. It reports whether key was there.
func (m *OrderedMap[K, V]) Delete(key K) bool {
	key, value, found := m.take(func(p *path) bool { return m.seek(p, key) })
	if found {
		m.discard(key, value)
	}
	return found
}

// take removes and returns the entry that find leads to, if it does.
func (m *OrderedMap[K, V]) take(find func(*path) bool) (key K, value V, found bool) {
	m.guard.Begin()
	defer m.guard.End()
	var p path
	if !find((*path)(mem.NoEscape(unsafe.Pointer(&p)))) {
		return key, value, false
	}
	key, value, _ = m.entry(&p)
	if m.changing(); m.marksHoldKeys() {
		m.moveMarks(key, func(c *mark[K]) { m.passOver(c, p) })
	}
	m.tree.remove(&p)
	return key, value, true
}

// discard frees a string key last, since the value may refer to it.
func (m *OrderedMap[K, V]) discard(key K, value V) {
	if m.kind == stringKeys {
		defer m.freeString(*stringOf(&key))
	}
	m.destroy.run(m.tree.alloc, value)
}

func (m *OrderedMap[K, V]) freeString(s string) {
	if s != "" {
		m.tree.alloc.Free(asBytes(s))
	}
}

// Clear is [OrderedMap.Free], since a tree has no spare capacity to keep.
func (m *OrderedMap[K, V]) Clear() {
	m.guard.Write()
	m.Free()
}

// Free destroys every value and gives back all memory, leaving m empty. It ends any iteration.
func (m *OrderedMap[K, V]) Free() {
	gone := m.guard.Gone()
	if m.clears++; m.tree.height == 0 {
		return
	}
	// An entry leaves before it is destroyed, so that if the destructor panics none is destroyed twice.
	for !gone && m.destroy != nil && m.tree.len > 0 {
		key, value, _ := m.take(func(p *path) bool { return m.find(p, bound[K]{}, backward) })
		m.discard(key, value)
	}
	for c := range m.marks.each {
		c.bound, c.current = bound[K]{kind: nowhere}, 0
	}
	m.dropNodes(gone)
}

// dropNodes frees the nodes and any string keys, or only forgets them if they have gone.
func (m *OrderedMap[K, V]) dropNodes(gone bool) {
	if m.tree.height == 0 {
		return
	}
	m.guard.Seize()
	defer m.settle()
	m.endPass()
	root, height := m.tree.root, m.tree.height
	m.tree.root, m.tree.height, m.tree.len = 0, 0, 0
	m.changes, m.tail = m.changes+1, 0
	switch {
	case gone:
	case m.kind == stringKeys:
		m.tree.freeAll(root, height, func(key mem.Addr) { m.freeString(*mem.At[string](key)) })
	default:
		m.tree.freeAll(root, height, nil)
	}
}
