package btree

import (
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/container/storage"
)

// Remove takes out the entry that p leads to, and spoils p. It needs no memory.
func (t *Tree) Remove(p *Path) {
	n, i := p.At(p.Last)
	if p.Last < t.Height-1 { // the entry before it, which is in a leaf, takes its place
		t.ToGap(p, Backward)
		leaf, end := p.At(p.Last)
		t.moveEntries(n, i, leaf, end-1, 1)
		n, i = leaf, end-1
	}
	t.shut(n, i)
	t.Len--
	t.mend(p, p.Last)
}

// shut closes the place of entry i.
func (t *Tree) shut(n Node, i int) {
	t.moveEntries(n, i, n, i+1, n.Count()-i-1)
	n.setCount(n.Count() - 1)
}

// mend refills the node of p at a level, if it is under half full, and then those above it.
func (t *Tree) mend(p *Path, level int) {
	for ; level > 0 && p.Nodes[level].Count() < t.Capacity/2; level-- {
		parent, at := p.At(level - 1)
		at = max(at-1, 0)
		total := t.Child(parent, at).Count() + t.Child(parent, at+1).Count()
		if total >= t.Capacity {
			t.share(parent, at, level, total/2)
			return
		}
		t.merge(parent, at, level)
	}
	if old := t.Root; t.Height > 1 && old.Count() == 0 {
		t.Root = *t.Child(old, 0)
		t.Height--
		t.freeNode(old)
	}
}

// merge moves entry at of parent, and the child after it, into the child before it. The children
// are at a level.
func (t *Tree) merge(parent Node, at, level int) {
	left, right := *t.Child(parent, at), *t.Child(parent, at+1)
	end := left.Count()
	t.moveEntries(left, end, parent, at, 1)
	t.moveEntries(left, end+1, right, 0, right.Count())
	if level < t.Height-1 {
		t.moveChildren(left, end+1, right, 0, right.Count()+1)
	}
	left.setCount(end + 1 + right.Count())
	t.moveChildren(parent, at+1, parent, at+2, parent.Count()-at-1)
	t.shut(parent, at)
	t.freeNode(right)
}

// share moves entries between the same two children, by way of the parent, until the first has want.
func (t *Tree) share(parent Node, at, level, want int) {
	left, right := *t.Child(parent, at), *t.Child(parent, at+1)
	l, r, inner := left.Count(), right.Count(), level < t.Height-1
	if k := want - l; k > 0 {
		t.moveEntries(left, l, parent, at, 1)
		t.moveEntries(left, l+1, right, 0, k-1)
		t.moveEntries(parent, at, right, k-1, 1)
		t.moveEntries(right, 0, right, k, r-k)
		if inner {
			t.moveChildren(left, l+1, right, 0, k)
			t.moveChildren(right, 0, right, k, r-k+1)
		}
	} else if k = -k; k > 0 {
		t.moveEntries(right, k, right, 0, r)
		t.moveEntries(right, k-1, parent, at, 1)
		t.moveEntries(right, 0, left, want+1, k-1)
		t.moveEntries(parent, at, left, want, 1)
		if inner {
			t.moveChildren(right, k, right, 0, r+1)
			t.moveChildren(right, 0, left, want+1, k)
		}
	}
	left.setCount(want)
	right.setCount(l + r - want)
}

// Fill tops up the leaf of p from the next one under its parent, and reports whether that spoiled
// p by freeing a node. It leaves an eighth of the leaf for later inserts.
func (t *Tree) Fill(p *Path) (merged bool) {
	if p.Last == 0 {
		return false
	}
	leaf, want := p.Nodes[p.Last], t.Capacity-t.Capacity/8
	parent, at := p.At(p.Last - 1)
	switch {
	case at == parent.Count() || leaf.Count() >= want:
	case leaf.Count()+t.Child(parent, at+1).Count() < t.Capacity:
		t.merge(parent, at, p.Last)
		t.mend(p, p.Last-1)
		return true
	default:
		t.share(parent, at, p.Last, min(want, leaf.Count()+t.Child(parent, at+1).Count()-1))
	}
	return false
}

// RelocatePath lets the allocator move each node of p.
func (t *Tree) RelocatePath(p *Path) {
	link := &t.Root
	for level := 0; ; level++ {
		*link = Node(storage.Relocate(t.Alloc, mem.Addr(*link)))
		if p.Nodes[level] = *link; level == p.Last {
			return
		}
		link = t.Child(p.At(level))
	}
}
