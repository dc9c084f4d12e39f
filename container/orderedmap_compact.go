package container

import (
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/container/btree"
	"github.com/quarry-alloc/quarry/internal/container/storage"
)

// Compact gives back the memory that part-full nodes waste. It packs the entries into fewer
// nodes, has a [quarry.Heap] move those and any string keys together, and then calls
// [quarry.Heap.Release]. It works when the allocator is at its limit, and cannot fail. String keys
// that the map has returned are no longer valid afterwards.
func (m *OrderedMap[K, V]) Compact() {
	m.guard.Write()
	m.endPass()
	for m.CompactStep() {
	}
	storage.Release(m.tree.Alloc)
}

// CompactStep does a small part of [OrderedMap.Compact], and reports whether there is more to do.
// A step handles a few hundred entries. The map may be used and changed between steps. Once it has
// reported false, the next call starts again. It leaves the heap to give the memory back to the
// OS in its own time.
func (m *OrderedMap[K, V]) CompactStep() (more bool) {
	const stepLeaves = 8
	if m.guard.Write(); m.tree.Len == 0 {
		m.dropNodes(false)
		return false
	}
	m.guard.Seize()
	defer m.settle()
	if m.changing(); m.pass == nil {
		m.pass = m.marks.Open()
		m.pass.bound, m.pass.direction, m.pass.current = bound[K]{}, btree.Forward, 0
	}
	for leaves, copied := 0, 0; leaves < stepLeaves && copied < storage.StepBytes; leaves++ {
		var p btree.Path
		if !m.find(&p, m.pass.bound, btree.Forward) {
			m.endPass()
			return false
		}
		if p.Last < m.tree.Height-1 || !m.tree.Fill(&p) {
			copied += m.relocateRun(&p, storage.StepBytes-copied)
		}
	}
	return true
}

// relocateRun relocates the nodes of p, and the keys from there to the end of the leaf, or until
// it has copied most bytes. It moves the pass on, and returns the bytes that it copied.
func (m *OrderedMap[K, V]) relocateRun(p *btree.Path, most int) (copied int) {
	m.tree.RelocatePath(p)
	n, i := p.At(p.Last)
	last := i
	if p.Last == m.tree.Height-1 {
		last = n.Count() - 1
	}
	for ; m.kind == stringKeys; i++ {
		if s := mem.At[storedString](m.tree.Key(n, i)); s.len > 0 {
			if moved := storage.Relocate(m.tree.Alloc, s.block); moved != s.block {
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
		m.marks.Close(m.pass)
		m.pass = nil
	}
}
