package container

import (
	"fmt"

	"github.com/quarry-alloc/quarry/api"
)

// makeRoom splits the full nodes at the end of p, a path to a gap, and keeps p leading to that
// gap. It takes all the memory first, so a refusal changes nothing.
func (t *tree) makeRoom(p *path) error {
	top := t.height // the highest level to split
	for top > 0 && p.nodes[top-1].count() == t.capacity {
		top--
	}
	need := t.height - top
	if top == 0 {
		if need++; t.height == maxHeight {
			return fmt.Errorf("%w: an OrderedMap cannot have more than %d levels", api.ErrOutOfMemory, maxHeight)
		}
	}
	var spares [maxHeight]treeNode // from the leaf up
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

// splitPoint returns how many entries a node keeps when it splits. At either end of the tree
// it leaves the node behind nearly full, since keys that come in order never return to it.
func (t *tree) splitPoint(p *path) int {
	switch first, last := p.atEnds(); {
	case first:
		return 1
	case last:
		return t.capacity - 2
	}
	return t.capacity / 2
}

// addRoot puts an empty node above the root, if there is one.
func (t *tree) addRoot(p *path, root treeNode) {
	root.setCount(0)
	if t.height > 0 {
		*t.child(root, 0) = t.root
	}
	copy(p.nodes[1:], p.nodes[:t.height])
	copy(p.indexes[1:], p.indexes[:t.height])
	p.set(0, root, 0)
	t.root, p.last = root, t.height
	t.height++
}

// split moves what follows entry number keep of a full node to right, and that entry to the
// parent, which has room.
func (t *tree) split(p *path, level, keep int, right treeNode) {
	left, i := p.at(level)
	parent, at := p.at(level - 1)
	moved := t.capacity - keep - 1
	t.moveEntries(right, 0, left, keep+1, moved)
	if level < t.height-1 {
		t.moveChildren(right, 0, left, keep+1, moved+1)
	}
	left.setCount(keep)
	right.setCount(moved)

	t.moveChildren(parent, at+2, parent, at+1, parent.count()-at)
	*t.child(parent, at+1) = right
	t.open(parent, at)
	t.moveEntries(parent, at, left, keep, 1)
	if i > keep {
		p.set(level, right, i-keep-1)
		p.indexes[level-1]++
	}
}

// open makes a place for entry i in a node that has room.
func (t *tree) open(n treeNode, i int) {
	t.moveEntries(n, i+1, n, i, n.count()-i)
	n.setCount(n.count() + 1)
}
