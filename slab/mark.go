package slab

import (
	"math/rand/v2"

	"github.com/quarry-alloc/quarry/internal/mem"
)

// Marks tells free blocks from live ones. The first word of every block in a
// cache or on a free list is its address XOR this random key, so a live block
// looks free only by a chance of one in 2⁶². The lowest bit says whether the
// rest of the block is known to be zero.
type Marks uint64

// newMarks sets the top bit, so that no mark is zero or a small number.
func newMarks() Marks { return Marks(rand.Uint64()|1<<63) &^ 1 }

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

// HandOut makes a free block of size bytes live, and clears it if zero is set. A
// large one that has never been used is left untouched beyond its mark.
func (m Marks) HandOut(a mem.Addr, size int, zero bool) {
	if zero && (size <= 1<<10 || *(*Marks)(a.Pointer())^Marks(a) != m|1) {
		a.Zero(size)
	} else {
		*(*Marks)(a.Pointer()) = 0
	}
}
