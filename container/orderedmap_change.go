package container

import (
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/container/btree"
)

// Put sets the value for key. Replacing a value destroys the old one, and never fails. It also
// replaces the key, unless that is a string.
func (m *OrderedMap[K, V]) Put(key K, value V) error {
	replaced, err := m.put(key, &value)
	if replaced {
		m.destroy.run(m.tree.Alloc, value)
	}
	return err
}

// put leaves any old value in *value.
func (m *OrderedMap[K, V]) put(key K, value *V) (replaced bool, err error) {
	m.guard.Begin()
	defer m.guard.End()
	if m.tree.Height == 0 {
		if err := m.start(); err != nil {
			return false, err
		}
	}
	var p btree.Path
	if n := m.tail; n != 0 && n.Count() < m.tree.Capacity && m.precedes(*m.key(n, n.Count()-1), key, btree.Forward) {
		p.Set(0, n, n.Count()) // a leaf with room needs no more of its path
		err := m.insert(&p, key, value)
		m.tail = n
		return false, err
	}
	if !m.seek(&p, key) {
		_, last := p.AtEnds()
		if err = m.insert(&p, key, value); err == nil && last {
			m.tail = p.Nodes[p.Last]
		}
		return false, err
	}
	n, i := p.At(p.Last)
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
		m.marks.Forget()
	}
	return m.init()
}

// insert adds an entry in the gap that p leads to.
func (m *OrderedMap[K, V]) insert(p *btree.Path, key K, value *V) error {
	if m.kind == stringKeys {
		return m.insertString(p, *stringOf(&key), value)
	}
	n, i, err := m.open(p, value)
	if err == nil {
		*m.key(n, i) = key
	}
	return err
}

func (m *OrderedMap[K, V]) insertString(p *btree.Path, key string, value *V) error {
	block, err := m.tree.Alloc.Alloc(len(key), 0)
	if err != nil {
		return err
	}
	defer func() {
		if block != nil {
			m.tree.Alloc.Free(block)
		}
	}()
	mem.Copy(block, asBytes(key))
	n, i, err := m.open(p, value)
	if err == nil {
		*mem.At[storedString](m.tree.Key(n, i)), block = storedString{mem.Start(block), len(key)}, nil
	}
	return err
}

// open adds an entry with a value in the gap that p leads to. The caller must set its key.
func (m *OrderedMap[K, V]) open(p *btree.Path, value *V) (n btree.Node, i int, err error) {
	m.changing()
	if p.Last < 0 || p.Nodes[p.Last].Count() == m.tree.Capacity {
		if err := m.makeRoom(p); err != nil {
			return 0, 0, err
		}
	}
	n, i = p.At(p.Last)
	m.tree.Open(n, i)
	m.tree.Len++
	*m.value(n, i) = *value
	return n, i, nil
}

func (m *OrderedMap[K, V]) makeRoom(p *btree.Path) error {
	m.guard.Seize()
	defer m.settle()
	return m.tree.MakeRoom(p)
}

func (m *OrderedMap[K, V]) settle() { m.guard.Settle(m.tree.Alloc, m.tree.Height > 0) }

// Delete removes key and destroys its value. It reports whether key was there.
func (m *OrderedMap[K, V]) Delete(key K) bool {
	key, value, found := m.take(func(p *btree.Path) bool { return m.seek(p, key) })
	if found {
		m.discard(key, value)
	}
	return found
}

// take removes and returns the entry that find leads to, if it does.
func (m *OrderedMap[K, V]) take(find func(*btree.Path) bool) (key K, value V, found bool) {
	m.guard.Begin()
	defer m.guard.End()
	var p btree.Path
	if !find((*btree.Path)(mem.NoEscape(unsafe.Pointer(&p)))) {
		return key, value, false
	}
	key, value, _ = m.entry(&p)
	if m.changing(); m.marksHoldKeys() {
		m.moveMarks(key, func(c *mark[K]) { m.passOver(c, p) })
	}
	m.tree.Remove(&p)
	return key, value, true
}

// discard frees a string key last, since the value may refer to it.
func (m *OrderedMap[K, V]) discard(key K, value V) {
	if m.kind == stringKeys {
		defer m.freeString(*stringOf(&key))
	}
	m.destroy.run(m.tree.Alloc, value)
}

func (m *OrderedMap[K, V]) freeString(s string) {
	if s != "" {
		m.tree.Alloc.Free(asBytes(s))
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
	if m.clears++; m.tree.Height == 0 {
		return
	}
	// An entry leaves before it is destroyed, so that if the destructor panics none is destroyed twice.
	for !gone && m.destroy != nil && m.tree.Len > 0 {
		key, value, _ := m.take(func(p *btree.Path) bool { return m.find(p, bound[K]{}, btree.Backward) })
		m.discard(key, value)
	}
	for c := range m.marks.Each {
		c.bound, c.current = bound[K]{kind: nowhere}, 0
	}
	m.dropNodes(gone)
}

// dropNodes frees the nodes and any string keys, or only forgets them if they have gone.
func (m *OrderedMap[K, V]) dropNodes(gone bool) {
	if m.tree.Height == 0 {
		return
	}
	m.guard.Seize()
	defer m.settle()
	m.endPass()
	root, height := m.tree.Root, m.tree.Height
	m.tree.Root, m.tree.Height, m.tree.Len = 0, 0, 0
	m.changes, m.tail = m.changes+1, 0
	switch {
	case gone:
	case m.kind == stringKeys:
		m.tree.FreeAll(root, height, func(key mem.Addr) { m.freeString(*mem.At[string](key)) })
	default:
		m.tree.FreeAll(root, height, nil)
	}
}
