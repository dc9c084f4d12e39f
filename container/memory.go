package container

import (
	"errors"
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

// offsetIn reports whether p lies within the cap of block, and where.
func offsetIn(block []byte, p mem.Addr) (int, bool) {
	offset := p - mem.Start(block)
	return int(offset), offset < mem.Addr(cap(block))
}
