package ptrfree

import (
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/mem"
)

// At returns the T at a, in a live block of any allocator.
//
// Unlike [mem.At] it does no pointer arithmetic, which checkptr would stop when
// the block is on Go's heap. Such a block never moves, and its allocator keeps
// it reachable.
func At[T any](a mem.Addr) *T { return *(**T)(unsafe.Pointer(&a)) }
