package container

import "github.com/quarry-alloc/quarry/internal/base/mem"

// Compact gives back the memory that part-full nodes waste. It packs the entries into fewer
// nodes, has a [quarry.Heap] move those and any string keys together, and then calls
// [quarry.Heap.Release]. It works when the allocator is at its limit, and cannot fail. String keys
// that the map has returned are no longer valid afterwards.
func (m *OrderedMap[K, V]) Compact() {
	m.guard.Write()
	m.endPass()
	for m.CompactStep() {
	}
	release(m.tree.alloc)
}

// CompactStep does a small part of [OrderedMap.Compact], and reports whether there is more to do.
// A step handles a few hundred entries. The map may be used and changed between steps. Once it has
// reported false, the next call starts again. It leaves the heap to give the memory back to the
// OS in its own time.
func (m *OrderedMap[K, V]) CompactStep() (more bool) {
	const stepLeaves = 8
	if m.guard.Write(); m.tree.len == 0 {
		m.dropNodes(false)
		return false
	}
	m.guard.Seize()
	defer m.settle()
	if m.changing(); m.pass == nil {
		m.pass = m.marks.open()
		m.pass.bound, m.pass.direction, m.pass.current = bound[K]{}, forward, 0
	}
	for leaves, copied := 0, 0; leaves < stepLeaves && copied < stepBytes; leaves++ {
		var p path
		if !m.find(&p, m.pass.bound, forward) {
			m.endPass()
			return false
		}
		if p.last < m.tree.height-1 || !m.tree.fill(&p) {
			copied += m.relocateRun(&p, stepBytes-copied)
		}
	}
	return true
}

// relocateRun relocates the nodes of p, and the keys from there to the end of the leaf, or until
// it has copied most bytes. It moves the pass on, and returns the bytes that it copied.
func (m *OrderedMap[K, V]) relocateRun(p *path, most int) (copied int) {
	m.tree.relocatePath(p)
	n, i := p.at(p.last)
	last := i
	if p.last == m.tree.height-1 {
		last = n.count() - 1
	}
	for ; m.kind == stringKeys; i++ {
		if s := mem.At[storedString](m.tree.key(n, i)); s.len > 0 {
			if moved := relocate(m.tree.alloc, s.block); moved != s.block {
				s.block, copied = moved, copied+s.len
			}
		}
		if i == last || copied >= most {
			last = i
			break
		}
	}
	m.setPast(m.pass, *m.key(n, last))
	return copied
}

func (m *OrderedMap[K, V]) endPass() {
	if m.pass != nil {
		m.marks.close(m.pass)
		m.pass = nil
	}
}
