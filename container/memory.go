package container

import (
	"errors"
	"fmt"
	"math"
	"unsafe"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/misuse/ptrfree"
	"github.com/quarry-alloc/quarry/realloc"
)

func orDefault(a quarry.Allocator) quarry.Allocator {
	if a == nil {
		return quarry.Default()
	}
	return a
}

func mustBePointerFree[T any]() {
	if err := ptrfree.Check[T](); err != nil {
		panic(err)
	}
}

// checkCount refuses a number of elements that is negative, or that makes the
// size in bytes overflow when it is added to the have elements already there.
func checkCount(have, more int, size uintptr) error {
	if more < 0 {
		return fmt.Errorf("%w: %d is negative", api.ErrInvalidSize, more)
	}
	if more > math.MaxInt/max(int(size), 1)-have {
		return fmt.Errorf("%w: %d plus %d elements of %d bytes overflows", api.ErrInvalidSize, have, more, size)
	}
	return nil
}

// growBlock returns block with a cap of at least need bytes, and with slack for
// further growth unless the allocator refuses that much.
func growBlock(a quarry.Allocator, block []byte, need int) ([]byte, error) {
	want := realloc.Grow(cap(block), need)
	grown, err := a.Realloc(block, want, 0)
	if err != nil && want > need && errors.Is(err, api.ErrOutOfMemory) {
		return a.Realloc(block, need, 0)
	}
	return grown, err
}

// move is copy, in steps if it is long.
func move[T any](to, from []T) {
	if len(from)*int(unsafe.Sizeof(from[0])) <= mem.LongestStep {
		copy(to, from)
	} else {
		mem.Copy(mem.Bytes(to), mem.Bytes(from))
	}
}

// blockAt returns the size bytes at p.
func blockAt(p mem.Addr, size int) []byte { return p.Block(size, size) }

// freeAt frees the block that starts at p.
func freeAt(a quarry.Allocator, p mem.Addr) { a.Free(blockAt(p, 1)) }

// offsetIn reports whether p lies within the cap of block, and where.
func offsetIn(block []byte, p mem.Addr) (int, bool) {
	offset := p - mem.Start(block)
	return int(offset), offset < mem.Addr(cap(block))
}

// relocator is an allocator that can move a block to where it wastes less.
type relocator interface {
	Relocate(b []byte) ([]byte, bool)
}

// relocate returns where the block at p is, once a has had the chance to move it.
func relocate(a quarry.Allocator, p mem.Addr) mem.Addr {
	if r, ok := a.(relocator); ok {
		b, _ := r.Relocate(blockAt(p, 1))
		return mem.Start(b)
	}
	return p
}

// release has a give its idle memory back to the OS, if it can.
func release(a quarry.Allocator) {
	if r, ok := a.(interface{ Release() int64 }); ok {
		r.Release()
	}
}
