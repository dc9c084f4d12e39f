package container

import "github.com/quarry-alloc/quarry/internal/base/mem"

// remove takes out the entry that p leads to, and spoils p. It needs no memory.
func (t *tree) remove(p *path) {
	n, i := p.at(p.last)
	if p.last < t.height-1 { // the entry before it, which is in a leaf, takes its place
		t.toGap(p, backward)
		leaf, end := p.at(p.last)
		t.moveEntries(n, i, leaf, end-1, 1)
		n, i = leaf, end-1
	}
	t.shut(n, i)
	t.len--
	t.mend(p, p.last)
}

// shut closes the place of entry i.
func (t *tree) shut(n treeNode, i int) {
	t.moveEntries(n, i, n, i+1, n.count()-i-1)
	n.setCount(n.count() - 1)
}

// mend refills the node of p at a level, if it is under half full, and then those above it.
func (t *tree) mend(p *path, level int) {
	for ; level > 0 && p.nodes[level].count() < t.capacity/2; level-- {
		parent, at := p.at(level - 1)
		at = max(at-1, 0)
		total := t.child(parent, at).count() + t.child(parent, at+1).count()
		if total >= t.capacity {
			t.share(parent, at, level, total/2)
			return
		}
		t.merge(parent, at, level)
	}
	if old := t.root; t.height > 1 && old.count() == 0 {
		t.root = *t.child(old, 0)
		t.height--
		t.freeNode(old)
	}
}

// merge moves entry at of parent, and the child after it, into the child before it. The children
// are at a level.
func (t *tree) merge(parent treeNode, at, level int) {
	left, right := *t.child(parent, at), *t.child(parent, at+1)
	end := left.count()
	t.moveEntries(left, end, parent, at, 1)
	t.moveEntries(left, end+1, right, 0, right.count())
	if level < t.height-1 {
		t.moveChildren(left, end+1, right, 0, right.count()+1)
	}
	left.setCount(end + 1 + right.count())
	t.moveChildren(parent, at+1, parent, at+2, parent.count()-at-1)
	t.shut(parent, at)
	t.freeNode(right)
}

// share moves entries between the same two children, by way of the parent, until the first has want.
func (t *tree) share(parent treeNode, at, level, want int) {
	left, right := *t.child(parent, at), *t.child(parent, at+1)
	l, r, inner := left.count(), right.count(), level < t.height-1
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

// fill tops up the leaf of p from the next one under its parent, and reports whether that spoiled
// p by freeing a node. It leaves an eighth of the leaf for later inserts.
func (t *tree) fill(p *path) (merged bool) {
	if p.last == 0 {
		return false
	}
	leaf, want := p.nodes[p.last], t.capacity-t.capacity/8
	parent, at := p.at(p.last - 1)
	switch {
	case at == parent.count() || leaf.count() >= want:
	case leaf.count()+t.child(parent, at+1).count() < t.capacity:
		t.merge(parent, at, p.last)
		t.mend(p, p.last-1)
		return true
	default:
		t.share(parent, at, p.last, min(want, leaf.count()+t.child(parent, at+1).count()-1))
	}
	return false
}

// relocatePath lets the allocator move each node of p.
func (t *tree) relocatePath(p *path) {
	link := &t.root
	for level := 0; ; level++ {
		*link = treeNode(relocate(t.alloc, mem.Addr(*link)))
		if p.nodes[level] = *link; level == p.last {
			return
		}
		link = t.child(p.at(level))
	}
}
