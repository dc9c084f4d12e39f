package btree

import (
	"fmt"

	"github.com/quarry-alloc/quarry/api"
)

// MakeRoom makes room in the full leaf of p, a path to a gap, and keeps p leading to that gap. If no
// neighbour can help, it splits the full nodes at the end of p. It takes all the memory first, so a
// refusal changes nothing.
func (t *Tree) MakeRoom(p *Path) error {
	if t.Height > 1 && t.spill(p) {
		return nil
	}
	top := t.Height // the highest level to split
	for top > 0 && p.Nodes[top-1].Count() == t.Capacity {
		top--
	}
	need := t.Height - top
	if top == 0 {
		if need++; t.Height == maxHeight {
			return fmt.Errorf("%w: an OrderedMap cannot have more than %d levels", api.ErrOutOfMemory, maxHeight)
		}
	}
	var spares [maxHeight]Node // from the leaf up
	defer func() {
		for _, n := range spares[:need] {
			if n != 0 {
				t.freeNode(n)
			}
		}
	}()
	for i := range need {
		var err error
		if spares[i], err = t.newNode(i == 0); err != nil {
			return err
		}
	}

	keep := t.splitPoint(p)
	if top == 0 {
		need--
		t.addRoot(p, spares[need])
		top++
	}
	for ; need > 0; top++ {
		need--
		t.split(p, top, keep, spares[need])
	}
	return nil
}

// spill evens out a full leaf with a neighbour that has an eighth free, and reports whether there
// was one. Otherwise a series of keys in order would leave each leaf behind it half full.
func (t *Tree) spill(p *Path) bool {
	parent, own := p.At(p.Last - 1)
	for _, other := range [...]int{own - 1, own + 1} {
		if other < 0 || other > parent.Count() || t.Child(parent, other).Count() > t.Capacity-max(t.Capacity/8, 2) {
			continue
		}
		at := min(own, other)
		_, gap := p.At(p.Last) // counted from the start of the first of the two
		if other < own {
			gap += t.Child(parent, other).Count() + 1
		}
		want := (t.Capacity + t.Child(parent, other).Count()) / 2
		if t.share(parent, at, p.Last, want); gap > want {
			at, gap = at+1, gap-want-1
		}
		p.Set(p.Last-1, parent, at)
		p.Set(p.Last, *t.Child(parent, at), gap)
		return true
	}
	return false
}

// splitPoint returns how many entries a node keeps when it splits. At either end of the tree
// it leaves the node behind nearly full, since keys that come in order never return to it.
func (t *Tree) splitPoint(p *Path) int {
	switch first, last := p.AtEnds(); {
	case first:
		return 1
	case last:
		return t.Capacity - 2
	}
	return t.Capacity / 2
}

// addRoot puts an empty node above the root, if there is one.
func (t *Tree) addRoot(p *Path, root Node) {
	root.setCount(0)
	if t.Height > 0 {
		*t.Child(root, 0) = t.Root
	}
	copy(p.Nodes[1:], p.Nodes[:t.Height])
	copy(p.indexes[1:], p.indexes[:t.Height])
	p.Set(0, root, 0)
	t.Root, p.Last = root, t.Height
	t.Height++
}

// split moves what follows entry number keep of a full node to right, and that entry to the
// parent, which has room.
func (t *Tree) split(p *Path, level, keep int, right Node) {
	left, i := p.At(level)
	parent, at := p.At(level - 1)
	moved := t.Capacity - keep - 1
	t.moveEntries(right, 0, left, keep+1, moved)
	if level < t.Height-1 {
		t.moveChildren(right, 0, left, keep+1, moved+1)
	}
	left.setCount(keep)
	right.setCount(moved)

	t.moveChildren(parent, at+2, parent, at+1, parent.Count()-at)
	*t.Child(parent, at+1) = right
	t.Open(parent, at)
	t.moveEntries(parent, at, left, keep, 1)
	if i > keep {
		p.Set(level, right, i-keep-1)
		p.indexes[level-1]++
	}
}

// Open makes a place for entry i in a node that has room.
func (t *Tree) Open(n Node, i int) {
	t.moveEntries(n, i+1, n, i, n.Count()-i)
	n.setCount(n.Count() + 1)
}
