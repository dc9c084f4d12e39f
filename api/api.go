// Package api defines the allocator interface and the errors that every
// allocator shares.
//
// Most programs reach it through package quarry. Import it directly to compare
// errors, or to accept an allocator without depending on Quarry's heap.
package api

// Allocator hands out blocks of memory that the caller frees explicitly.
//
// A block is a byte slice whose len is the size asked for and whose whole cap
// is usable. It is known by its first byte: b[:0] and b[:1:1] name the same
// block as b, and b[1:] names none. A block must not hold Go pointers, because
// the garbage collector does not look inside it.
//
// An align argument is 0, meaning 8, or a power of two up to 1 GiB. Any other
// value is [ErrInvalidAlign], and a negative size is [ErrInvalidSize]. After a
// failed call, the caller's blocks are as they were.
//
// Passing Resize, Realloc or Free a slice that is not a live block of this
// allocator panics with an error that wraps [ErrInvalidFree]. Quarry's own
// allocators make one exception, and others may: a slice of no capacity that
// names no block, such as []byte{}, counts as nil.
type Allocator interface {
	// Alloc returns a block of size bytes with unspecified contents and a cap
	// of GoodSize(size, align). Size 0 gives nil and no error.
	Alloc(size, align int) ([]byte, error)

	// AllocZeroed is Alloc with the block zeroed up to its cap.
	AllocZeroed(size, align int) ([]byte, error)

	// Resize changes the size of b without moving it. It always succeeds for a
	// size from 1 to the block's usable size, and may succeed beyond that.
	// The cap of the result replaces that of b, and may be smaller. On failure
	// it returns b and false.
	Resize(b []byte, size int) ([]byte, bool)

	// Realloc changes the size of b, moving it if it must. The result meets
	// align and keeps the first min(cap(b), size) bytes. A nil b allocates;
	// size 0 frees b and gives nil. On failure it returns b, which the caller
	// still owns, with the error.
	//
	// A Heap keeps the whole block even if b's cap was clipped, as in b[:1:1].
	// Other allocators do not, so pass the cap that you were given.
	Realloc(b []byte, size, align int) ([]byte, error)

	// Free gives b back. Free(nil) does nothing.
	Free(b []byte)

	// GoodSize returns the cap that Alloc(size, align) would give, or 0 if the
	// request is invalid. It is monotonic in size, and idempotent.
	GoodSize(size, align int) int
}
