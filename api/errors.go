package api

import "errors"

// Allocators wrap these errors with the details, so test for them with
// [errors.Is].
var (
	// ErrOutOfMemory means that a limit or the operating system refused the
	// memory. The allocator goes on working.
	ErrOutOfMemory = errors.New("quarry: out of memory")

	// ErrInvalidSize means that a size is negative, or that a count times an
	// element size overflows.
	ErrInvalidSize = errors.New("quarry: invalid size")

	// ErrInvalidAlign means that an alignment is neither 0 nor a power of two
	// up to 1 GiB.
	ErrInvalidAlign = errors.New("quarry: invalid alignment")

	// ErrInvalidFree is wrapped by the panic for freeing or resizing a pointer
	// that is foreign, interior or already free.
	ErrInvalidFree = errors.New("quarry: invalid free")

	// ErrClosed means that the allocator has been closed.
	ErrClosed = errors.New("quarry: allocator is closed")

	// ErrGoPointers means that a type holds a Go pointer, which the garbage
	// collector could not see in an allocator's memory.
	ErrGoPointers = errors.New("quarry: type holds Go pointers")
)
