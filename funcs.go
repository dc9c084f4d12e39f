package quarry

import (
	"errors"
	"fmt"

	"github.com/quarry-alloc/quarry/aligned"
	"github.com/quarry-alloc/quarry/internal/allocators/derived"
)

// Funcs describes a source of memory to [FromFuncs]. Set Alloc and Free, or
// Realloc alone. Every other field overrides something that is otherwise
// derived from those.
//
// The functions see only valid requests for at least one byte, and get back
// exactly the slices that they returned. One that allocates returns a slice
// whose len is at least size, or an error.
type Funcs struct {
	// Alloc returns size bytes with any contents, aligned to Align.
	Alloc func(size int) ([]byte, error)

	// Free takes back a slice.
	Free func(b []byte)

	// Realloc changes the size of b and keeps its contents, as C's realloc
	// does. On failure b must be intact. If Alloc is not set, it is called with
	// a nil b to allocate; if Free is not set, with size 0 to free.
	// The default is to allocate, copy and free.
	Realloc func(b []byte, size int) ([]byte, error)

	// AllocZeroed is Alloc for zeroed memory. The default is to clear it.
	AllocZeroed func(size int) ([]byte, error)

	// AllocAligned serves alignments stricter than Align. The default is to
	// allocate extra and skip to an aligned address.
	AllocAligned func(size, align int) ([]byte, error)

	// Resize grows b to size bytes where it stands, or reports false. The
	// default is that a block never grows beyond its cap.
	Resize func(b []byte, size int) ([]byte, bool)

	// GoodSize rounds a size up to one that the source serves without waste. It
	// must be monotonic and idempotent. The default is eight sizes for each
	// doubling, so that a block that grows in small steps is seldom copied.
	GoodSize func(size int) int

	// Align is the alignment of everything that Alloc, AllocZeroed and Realloc
	// return: a power of two, or 0 for 8.
	Align int
}

// FromFuncs builds a complete [Allocator] on a source of memory. It validates
// arguments, aligns, zeroes, and refuses invalid frees. An error from the source
// is wrapped in [ErrOutOfMemory], unless it is [ErrClosed].
//
// The result records each live block in a locked table on Go's heap, and is
// safe for concurrent use if the functions are.
func FromFuncs(f Funcs) (Allocator, error) {
	if f.Realloc == nil && (f.Alloc == nil || f.Free == nil) {
		return nil, errors.New("quarry: Funcs needs Alloc and Free, or Realloc")
	}
	if _, err := aligned.Check(0, f.Align); err != nil {
		return nil, fmt.Errorf("%w, in Funcs.Align", err)
	}
	return derived.New(derived.Funcs(f)), nil
}

var goHeap = derived.OverGoHeap()

// GoHeap returns the allocator whose blocks come from Go's own heap. It works
// on every platform, and the race detector sees accesses to its blocks.
//
// It keeps the [Allocator] contract, though it cannot tell a foreign pointer
// from one that is already free. A block stays alive until it is
// freed, even if only a [Ptr] refers to it, so one that is never freed leaks.
// It is safe for concurrent use, but takes locks and is slower than make.
//
// A block that the OS would refuse, or that is over 256 GiB (1 GiB on 32-bit
// platforms and wasm), is [ErrOutOfMemory]. Exhausting memory with many smaller
// blocks is fatal, as it is with make.
func GoHeap() Allocator { return goHeap }
