// Package btree is the B-tree under the container OrderedMap.
package btree

import (
	"unsafe"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/container/storage"
)

// Tree is a B-tree in blocks of an allocator. It knows the sizes of keys and values and nothing else
// of them: the map finds a place by its own comparison, and the tree changes shape around it.
// Entries move as bytes, so that a string key causes no write barrier.
//
// Each key is stored once, so none stays behind as a signpost when what it refers to is freed.
//
//	a node is its count, its keys, its values and, unless it is a leaf, count+1 children
//	every leaf is Height-1 links below the root; Height is 0 if there is no root
//	every node has 1 to Capacity entries, except that a root that is a leaf may have none
type Tree struct {
	Root   Node
	Height int
	Len    int
	Alloc  api.Allocator
	Shape
}

// Shape is the layout of a tree's nodes.
type Shape struct {
	Capacity             int
	KeySize, ValueSize   int
	ValuesAt, childrenAt int
}

const (
	// KeysAt is the offset of the keys in a node.
	KeysAt        = 8
	leafBytes     = 1024
	cachedEntries = 8192
	childSize     = int(unsafe.Sizeof(Node(0)))
	// maxHeight is more than memory can fill, since nodes off the tree's two edges split in half.
	maxHeight = 24
)

// ShapeFor makes leaves of about 1 KiB: larger ones cost more to shift, and smaller ones add levels.
func ShapeFor(keySize, valueSize int) Shape {
	size := max(keySize+valueSize, 1)
	s := Shape{Capacity: min(max((leafBytes-KeysAt)/size, 15), 127), KeySize: keySize, ValueSize: valueSize}
	if size > leafBytes {
		s.Capacity = 7
	}
	s.ValuesAt = KeysAt + mem.RoundUp(max(s.Capacity*keySize, 1), 8)
	s.childrenAt = s.ValuesAt + mem.RoundUp(s.Capacity*valueSize, 8)
	if valueSize == 0 {
		s.ValuesAt = 0 // and not past the end of the block
	}
	return s
}

// A Node is the address of a node.
type Node mem.Addr

// At returns the address at an offset in n.
func (n Node) At(offset int) mem.Addr { return mem.Addr(n).Add(offset) }

// Count returns the number of n's entries.
func (n Node) Count() int { return *mem.At[int](mem.Addr(n)) }

func (n Node) setCount(count int) { *mem.At[int](mem.Addr(n)) = count }

// Key returns the address of key i of n.
func (s *Shape) Key(n Node, i int) mem.Addr { return n.At(KeysAt + i*s.KeySize) }

// Value returns the address of value i of n.
func (s *Shape) Value(n Node, i int) mem.Addr { return n.At(s.ValuesAt + i*s.ValueSize) }

// Child returns the link to child i of n, which is not a leaf.
func (s *Shape) Child(n Node, i int) *Node {
	return mem.At[Node](n.At(s.childrenAt + i*childSize))
}

// moveEntries copies count entries, which may overlap their new place.
func (s *Shape) moveEntries(to Node, at int, from Node, start, count int) {
	if count > 0 {
		s.Key(to, at).CopyFrom(s.Key(from, start), count*s.KeySize)
		s.Value(to, at).CopyFrom(s.Value(from, start), count*s.ValueSize)
	}
}

func (s *Shape) moveChildren(to Node, at int, from Node, start, count int) {
	if count > 0 {
		copy(unsafe.Slice(s.Child(to, at), count), unsafe.Slice(s.Child(from, start), count))
	}
}

func (t *Tree) newNode(leaf bool) (Node, error) {
	size := t.childrenAt
	if !leaf {
		size += (t.Capacity + 1) * childSize
	}
	b, err := t.Alloc.Alloc(size, 0)
	return Node(mem.Start(b)), err
}

func (t *Tree) freeNode(n Node) { storage.Free(t.Alloc, mem.Addr(n)) }

// FreeAll frees the subtree at n. It first passes each key to discard, unless that is nil.
func (t *Tree) FreeAll(n Node, height int, discard func(key mem.Addr)) {
	for i := 0; discard != nil && i < n.Count(); i++ {
		discard(t.Key(n, i))
	}
	for i := 0; height > 1 && i <= n.Count(); i++ {
		t.FreeAll(*t.Child(n, i), height-1, discard)
	}
	t.freeNode(n)
}

// A Path leads from the root, at level 0, to an entry or to a gap between two in a leaf. At each
// level but the last, its index is that of the child that it takes.
type Path struct {
	Nodes   [maxHeight]Node
	indexes [maxHeight]uint8
	Last    int // negative once it has run off either end
}

// At returns the node and the index at a level.
func (p *Path) At(level int) (Node, int) { return p.Nodes[level], int(p.indexes[level]) }

// Set changes them.
func (p *Path) Set(level int, n Node, i int) { p.Nodes[level], p.indexes[level] = n, uint8(i) }

// AtEnds reports whether p, a path to a gap, is before every entry, and whether it is after.
func (p *Path) AtEnds() (first, last bool) {
	first, last = true, true
	for level := 0; level <= p.Last && (first || last); level++ {
		n, i := p.At(level)
		first, last = first && i == 0, last && i == n.Count()
	}
	return first, last
}

// A Direction is the way that a walk goes.
type Direction int

// The directions.
const (
	Forward  Direction = 1
	Backward Direction = -1
)

// Descend makes p go on from n, at a level, to the gap where a walk of that subtree would begin.
func (t *Tree) Descend(p *Path, level int, n Node, d Direction) {
	for ; ; level++ {
		i := 0
		if d == Backward {
			i = n.Count()
		}
		if p.Set(level, n, i); level == t.Height-1 {
			p.Last = level
			return
		}
		n = *t.Child(n, i)
	}
}

// ToEntry moves p from a gap to the next entry, and reports whether there is one.
func (p *Path) ToEntry(d Direction) bool {
	for ; p.Last >= 0; p.Last-- {
		switch n, i := p.At(p.Last); {
		case d == Forward && i < n.Count():
			return true
		case d == Backward && i > 0:
			p.indexes[p.Last]--
			return true
		}
	}
	return false
}

// ToGap moves p from an entry to the gap just past it.
func (t *Tree) ToGap(p *Path, d Direction) {
	if d == Forward {
		p.indexes[p.Last]++
	}
	if n, i := p.At(p.Last); p.Last < t.Height-1 {
		t.Descend(p, p.Last+1, *t.Child(n, i), d)
	}
}

// fetch starts loading a node, or its first KiB, so that its lines do not miss the cache one after another.
func (t *Tree) fetch(n Node) { mem.Prefetch(mem.Addr(n), min(t.childrenAt, leafBytes)) }

// FetchNext starts loading the leaf after that of p, if they have one parent.
func (t *Tree) FetchNext(p *Path, d Direction) {
	if p.Last > 0 {
		if parent, i := p.At(p.Last - 1); uint(i+int(d)) <= uint(parent.Count()) {
			t.fetch(*t.Child(parent, i+int(d)))
		}
	}
}

// Below returns child i of a node, which has height levels under it. Only the lowest two levels
// of a large tree are likely to be out of the cache.
func (t *Tree) Below(n Node, i, height int) Node {
	child := *t.Child(n, i)
	if height <= 2 && t.Len > cachedEntries {
		t.fetch(child)
	}
	return child
}
