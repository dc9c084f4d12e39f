package container

import (
	"unsafe"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// tree is the B-tree under [OrderedMap]. It knows the sizes of keys and values and nothing else
// of them: the map finds a place by its own comparison, and the tree changes shape around it.
// Entries move as bytes, so that a string key causes no write barrier.
//
// Each key is stored once, so none stays behind as a signpost when what it refers to is freed.
//
//	a node is its count, its keys, its values and, unless it is a leaf, count+1 children
//	every leaf is height-1 links below the root; height is 0 if there is no root
//	every node has 1 to capacity entries, except that a root that is a leaf may have none
type tree struct {
	root   treeNode
	height int
	len    int
	alloc  quarry.Allocator
	nodeShape
}

// nodeShape is the layout of a tree's nodes.
type nodeShape struct {
	capacity             int
	keySize, valueSize   int
	valuesAt, childrenAt int
}

const (
	keysAt        = 8
	leafBytes     = 1024
	cachedEntries = 8192
	childSize     = int(unsafe.Sizeof(treeNode(0)))
	// maxHeight is more than memory can fill, since nodes off the tree's two edges split in half.
	maxHeight = 24
)

// shapeFor makes leaves of about 1 KiB: larger ones cost more to shift, and smaller ones add levels.
func shapeFor(keySize, valueSize int) nodeShape {
	size := max(keySize+valueSize, 1)
	s := nodeShape{capacity: min(max((leafBytes-keysAt)/size, 15), 127), keySize: keySize, valueSize: valueSize}
	if size > leafBytes {
		s.capacity = 7
	}
	s.valuesAt = keysAt + mem.RoundUp(max(s.capacity*keySize, 1), 8)
	s.childrenAt = s.valuesAt + mem.RoundUp(s.capacity*valueSize, 8)
	if valueSize == 0 {
		s.valuesAt = 0 // and not past the end of the block
	}
	return s
}

// A treeNode is the address of a node.
type treeNode mem.Addr

func (n treeNode) at(offset int) mem.Addr { return mem.Addr(n).Add(offset) }
func (n treeNode) count() int             { return *mem.At[int](mem.Addr(n)) }
func (n treeNode) setCount(count int)     { *mem.At[int](mem.Addr(n)) = count }

func (s *nodeShape) key(n treeNode, i int) mem.Addr   { return n.at(keysAt + i*s.keySize) }
func (s *nodeShape) value(n treeNode, i int) mem.Addr { return n.at(s.valuesAt + i*s.valueSize) }

func (s *nodeShape) child(n treeNode, i int) *treeNode {
	return mem.At[treeNode](n.at(s.childrenAt + i*childSize))
}

// moveEntries copies count entries, which may overlap their new place.
func (s *nodeShape) moveEntries(to treeNode, at int, from treeNode, start, count int) {
	if count > 0 {
		s.key(to, at).CopyFrom(s.key(from, start), count*s.keySize)
		s.value(to, at).CopyFrom(s.value(from, start), count*s.valueSize)
	}
}

func (s *nodeShape) moveChildren(to treeNode, at int, from treeNode, start, count int) {
	if count > 0 {
		copy(unsafe.Slice(s.child(to, at), count), unsafe.Slice(s.child(from, start), count))
	}
}

func (t *tree) newNode(leaf bool) (treeNode, error) {
	size := t.childrenAt
	if !leaf {
		size += (t.capacity + 1) * childSize
	}
	b, err := t.alloc.Alloc(size, 0)
	return treeNode(mem.Start(b)), err
}

func (t *tree) freeNode(n treeNode) { freeAt(t.alloc, mem.Addr(n)) }

// freeAll frees the subtree at n. It first passes each key to discard, unless that is nil.
func (t *tree) freeAll(n treeNode, height int, discard func(key mem.Addr)) {
	for i := 0; discard != nil && i < n.count(); i++ {
		discard(t.key(n, i))
	}
	for i := 0; height > 1 && i <= n.count(); i++ {
		t.freeAll(*t.child(n, i), height-1, discard)
	}
	t.freeNode(n)
}

// A path leads from the root, at level 0, to an entry or to a gap between two in a leaf. At each
// level but the last, its index is that of the child that it takes.
type path struct {
	nodes   [maxHeight]treeNode
	indexes [maxHeight]uint8
	last    int // negative once it has run off either end
}

func (p *path) at(level int) (treeNode, int) { return p.nodes[level], int(p.indexes[level]) }

func (p *path) set(level int, n treeNode, i int) { p.nodes[level], p.indexes[level] = n, uint8(i) }

// atEnds reports whether p, a path to a gap, is before every entry, and whether it is after.
func (p *path) atEnds() (first, last bool) {
	first, last = true, true
	for level := 0; level <= p.last && (first || last); level++ {
		n, i := p.at(level)
		first, last = first && i == 0, last && i == n.count()
	}
	return first, last
}

// A direction is the way that a walk goes.
type direction int

const (
	forward  direction = 1
	backward direction = -1
)

// descend makes p go on from n, at a level, to the gap where a walk of that subtree would begin.
func (t *tree) descend(p *path, level int, n treeNode, d direction) {
	for ; ; level++ {
		i := 0
		if d == backward {
			i = n.count()
		}
		if p.set(level, n, i); level == t.height-1 {
			p.last = level
			return
		}
		n = *t.child(n, i)
	}
}

// toEntry moves p from a gap to the next entry, and reports whether there is one.
func (p *path) toEntry(d direction) bool {
	for ; p.last >= 0; p.last-- {
		switch n, i := p.at(p.last); {
		case d == forward && i < n.count():
			return true
		case d == backward && i > 0:
			p.indexes[p.last]--
			return true
		}
	}
	return false
}

// toGap moves p from an entry to the gap just past it.
func (t *tree) toGap(p *path, d direction) {
	if d == forward {
		p.indexes[p.last]++
	}
	if n, i := p.at(p.last); p.last < t.height-1 {
		t.descend(p, p.last+1, *t.child(n, i), d)
	}
}

// fetch starts loading a node, or its first KiB, so that its lines do not miss the cache one after another.
func (t *tree) fetch(n treeNode) { mem.Prefetch(mem.Addr(n), min(t.childrenAt, leafBytes)) }

// fetchNext starts loading the leaf after that of p, if they have one parent.
func (t *tree) fetchNext(p *path, d direction) {
	if p.last > 0 {
		if parent, i := p.at(p.last - 1); uint(i+int(d)) <= uint(parent.count()) {
			t.fetch(*t.child(parent, i+int(d)))
		}
	}
}

// below returns child i of a node, which has height levels under it. Only the lowest two levels
// of a large tree are likely to be out of the cache.
func (t *tree) below(n treeNode, i, height int) treeNode {
	child := *t.child(n, i)
	if height <= 2 && t.len > cachedEntries {
		t.fetch(child)
	}
	return child
}
