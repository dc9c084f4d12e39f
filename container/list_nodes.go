package container

import (
	"errors"
	"fmt"
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"
	"unsafe"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/container/storage"
	"github.com/quarry-alloc/quarry/internal/misuse/ptrfree"
)

var (
	errNotInList = errors.New("container: Element is zero, removed, or from another List")
	errLostPlace = errors.New("container: loop over a List removed both the current element and the next")
)

// A nodeID is the position of a node among its list's chunks.
type nodeID uint32

// sentinel is the node that joins the back of a list to its front. It has no
// serial number, so its Element is 0.
const sentinel nodeID = 0

type node[T any] struct {
	prev, next nodeID
	serial     uint32 // 0 for a node that is not an element
	value      T
}

func (e Element) id() nodeID     { return nodeID(e) }
func (e Element) serial() uint32 { return uint32(e >> 32) }

// nodes stores a list's nodes in equal chunks. Numbering them, in place of a
// block for each, halves the links and lets an Element be checked without
// reading freed memory. A chunk that has no element may be missing: its address is then 0.
type nodes[T any] struct {
	chunks Vector[mem.Addr]
	shift  uint8  // a chunk has 1<<shift nodes
	used   nodeID // nodes below this are the sentinel, elements, or spare
	spare  nodeID // the top of a stack of removed nodes, linked by next
	serial uint32 // the last one issued
	resets uint
	gap    int // no chunk before this is missing
	gaps   int // how many are
}

func (ns *nodes[T]) allocator() quarry.Allocator { return ns.chunks.alloc }

func (ns *nodes[T]) at(id nodeID) *node[T] {
	shift := ns.shift & 31
	offset := uintptr(id&(1<<shift-1)) * unsafe.Sizeof(node[T]{})
	return (*node[T])((ns.chunks.items[id>>shift] + mem.Addr(offset)).Pointer())
}

func (ns *nodes[T]) element(id nodeID) Element { return Element(ns.at(id).serial)<<32 | Element(id) }

// lookup returns the node that e names, or nil.
func (ns *nodes[T]) lookup(e Element) *node[T] {
	if e.id() < ns.used && e.serial() != 0 && ns.chunks.items[e.id()>>(ns.shift&31)] != 0 {
		if n := ns.at(e.id()); n.serial == e.serial() {
			return n
		}
	}
	return nil
}

// isFull reports whether a chunk must be added before the next take.
func (ns *nodes[T]) isFull() bool {
	return ns.spare == sentinel && (int(ns.used>>ns.shift) >= len(ns.chunks.items) || ns.used == math.MaxUint32)
}

// take returns a node for a new element. The caller links it and sets its value.
func (ns *nodes[T]) take() (Element, *node[T]) {
	id := ns.spare
	if id == sentinel {
		if ns.used == 0 {
			n := ns.at(sentinel)
			n.prev, n.next, n.serial = sentinel, sentinel, 0
			ns.used++
		}
		id = ns.used
		ns.used++
	} else {
		ns.spare = ns.at(id).next
	}
	ns.serial = max(ns.serial+1, 1)
	n := ns.at(id)
	n.serial = ns.serial
	return Element(n.serial)<<32 | Element(id), n
}

// grow gets another chunk, in the place of a missing one if there is any.
func (ns *nodes[T]) grow() error {
	if ns.gaps == 0 {
		return ns.addChunk()
	}
	ns.chunks.guard.Seize()
	defer ns.chunks.settle()
	chunk, err := ns.allocator().Alloc(ns.chunkSize(), 0)
	if err != nil {
		return err
	}
	ns.gap += slices.Index(ns.chunks.items[ns.gap:], 0)
	ns.chunks.items[ns.gap] = mem.Start(chunk)
	ns.gaps--
	for id := range ns.inChunk(ns.gap) {
		ns.release(id, ns.at(id))
	}
	return nil
}

func (ns *nodes[T]) addChunk() error {
	const chunkBytes = 4096 // at most, unless that is under two nodes
	if ns.used == math.MaxUint32 {
		return fmt.Errorf("%w: the List is full at %d elements", api.ErrOutOfMemory, ns.used-1)
	}
	if ns.chunks.Len() == 0 {
		if err := ptrfree.Check[T](); err != nil {
			return err
		}
		ns.shift = uint8(bits.Len(uint(chunkBytes/unsafe.Sizeof(node[T]{}))|2) - 1)
		if ns.serial == 0 {
			ns.serial = rand.Uint32() // so that lists do not accept each other's elements
		}
	}
	if err := ns.chunks.Grow(1); err != nil {
		return err
	}
	ns.chunks.guard.Seize()
	defer ns.chunks.settle()
	chunk, err := ns.allocator().Alloc(ns.chunkSize(), 0)
	if err == nil {
		ns.chunks.items = append(ns.chunks.items, mem.Start(chunk))
	}
	return err
}

func (ns *nodes[T]) chunkSize() int { return int(unsafe.Sizeof(node[T]{})) << ns.shift }

// release keeps an unlinked node for reuse. Its value stays readable.
func (ns *nodes[T]) release(id nodeID, n *node[T]) {
	n.serial, n.next = 0, ns.spare
	ns.spare = id
}

// reset takes every node out of use, and keeps the chunks.
func (ns *nodes[T]) reset() {
	ns.used, ns.spare = 0, sentinel
	ns.resets++
	if ns.gaps > 0 {
		ns.chunks.items = slices.DeleteFunc(ns.chunks.items, func(chunk mem.Addr) bool { return chunk == 0 })
		ns.gap, ns.gaps = 0, 0
	}
}

func (ns *nodes[T]) free() {
	if !ns.chunks.guard.Gone() {
		for _, chunk := range ns.chunks.items {
			if chunk != 0 {
				storage.Free(ns.allocator(), chunk)
			}
		}
	}
	ns.gap, ns.gaps = 0, 0
	ns.reset()
	ns.chunks.Free()
}
