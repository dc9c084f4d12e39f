// Package storage has what the containers share with the hash index and the B-tree: sizing, freeing
// and moving blocks, and keeping track of the walks that a move would spoil.
package storage

import (
	"fmt"
	"math"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// StepBytes is about the most that one step of a compaction copies, unless one block is larger.
const StepBytes = 256 << 10

// CheckCount refuses a number of elements that is negative, or that makes the
// size in bytes overflow when it is added to the have elements already there.
func CheckCount(have, more int, size uintptr) error {
	if more < 0 {
		return fmt.Errorf("%w: %d is negative", api.ErrInvalidSize, more)
	}
	if more > math.MaxInt/max(int(size), 1)-have {
		return fmt.Errorf("%w: %d plus %d elements of %d bytes overflows", api.ErrInvalidSize, have, more, size)
	}
	return nil
}

// At returns the size bytes at p.
func At(p mem.Addr, size int) []byte { return p.Block(size, size) }

// Free frees the block that starts at p.
func Free(a api.Allocator, p mem.Addr) { a.Free(At(p, 1)) }

// relocator is an allocator that can move a block to where it wastes less.
type relocator interface {
	Relocate(b []byte) ([]byte, bool)
}

// Relocate returns where the block at p is, once a has had the chance to move it.
func Relocate(a api.Allocator, p mem.Addr) mem.Addr {
	if r, ok := a.(relocator); ok {
		b, _ := r.Relocate(At(p, 1))
		return mem.Start(b)
	}
	return p
}

// Release has a give its idle memory back to the OS, if it can.
func Release(a api.Allocator) {
	if r, ok := a.(interface{ Release() int64 }); ok {
		r.Release()
	}
}
