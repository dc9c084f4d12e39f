package slab

import (
	"math/rand/v2"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
)

// Marks tells the free blocks of one slab from its live ones. The first
// word of every block in a cache or on a free list is its address XOR this random
// key, so a live block looks free only by a chance of one in 2⁶². The lowest bit
// says whether the rest of the block is known to be zero.
//
// The key is kept in the page map, and is new for each slab. Old marks
// stay in memory that is reused, where a program may read them and write them
// back; under a new key they mean nothing.
type Marks span.Key

// newMarks returns a key. Its top bit is set, so that no mark is zero or a small
// number.
func newMarks() Marks { return Marks(rand.Uint64()|1<<63) &^ 1 }

// MarksAt returns the key for the block at a.
func MarksAt(pages *span.Root, a mem.Addr) Marks {
	_, key := pages.Find(a)
	return Marks(key)
}

func (m Marks) markNew(a mem.Addr, isZero bool) {
	if isZero {
		m |= 1
	}
	m.MarkFree(a)
}

// MarkFree marks a block as free.
func (m Marks) MarkFree(a mem.Addr) { *(*Marks)(a.Pointer()) = m ^ Marks(a) }

// IsFree reports whether a block is marked as free.
func (m Marks) IsFree(a mem.Addr) bool { return *(*Marks)(a.Pointer())^(m^Marks(a)) <= 1 }

// MarkLive removes a block's mark.
func MarkLive(a mem.Addr) { *(*Marks)(a.Pointer()) = 0 }

// HandOut is MarkLive for a block of size bytes, which it also clears if zero is set. One that has
// never been used is left untouched beyond its mark. It is safe to call while pinned.
func HandOut(pages *span.Root, a mem.Addr, size int, zero bool) {
	if zero && *(*Marks)(a.Pointer())^Marks(a) != MarksAt(pages, a)|1 {
		a.Zero(size)
	}
	MarkLive(a)
}
