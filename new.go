package quarry

import (
	"unsafe"

	"github.com/quarry-alloc/quarry/aligned"
	"github.com/quarry-alloc/quarry/internal/misuse/ptrfree"
)

// New returns a zeroed T from a, to be given back with [Free]. It panics with
// the error that [TryNew] would return.
func New[T any](a Allocator) *T {
	if !ptrfree.Surely[T]() || sizeOf[T]() == 0 {
		return must(TryNew[T](a))
	}
	// The usual case is spelled out, since one more call is a tenth of its cost.
	return (*T)(unsafe.Pointer(unsafe.SliceData(must(allocZeroed(a, sizeOf[T](), 0)))))
}

// TryNew returns a zeroed T from a, to be given back with [Free]. A T that
// holds a Go pointer at any depth is [ErrGoPointers]. A T of size zero takes no
// memory, and its pointer is not nil.
func TryNew[T any](a Allocator) (*T, error) { return TryNewAligned[T](a, 0) }

// NewAligned is [New] at an address that is a multiple of align.
func NewAligned[T any](a Allocator, align int) *T { return must(TryNewAligned[T](a, align)) }

// TryNewAligned is [TryNew] at an address that is a multiple of align, which is
// 0 or a power of two up to 1 GiB. T's own alignment is always met. The address
// of a T of size zero means nothing, and need not be aligned.
func TryNewAligned[T any](a Allocator, align int) (*T, error) {
	if !ptrfree.Surely[T]() || sizeOf[T]() == 0 {
		if _, err := bytesFor[T](1, align); err != nil {
			return nil, err
		}
		if sizeOf[T]() == 0 {
			return new(T), nil
		}
	}
	b, err := allocZeroed(a, sizeOf[T](), align)
	if err != nil {
		return nil, err
	}
	return (*T)(unsafe.Pointer(unsafe.SliceData(b))), nil
}

// Free gives *p back to a, which it came from, and sets *p to nil. It does
// nothing if p or *p is nil.
func Free[T any](a Allocator, p **T) {
	if p == nil || *p == nil {
		return
	}
	if sizeOf[T]() != 0 {
		free(a, (*[1]byte)(unsafe.Pointer(*p))[:], sizeOf[T]())
	}
	*p = nil
}

func sizeOf[T any]() int {
	var p *T
	return int(unsafe.Sizeof(*p))
}

// No Go type is aligned more strictly than every block is, so the typed helpers
// need not ask for T's alignment. This stops compiling if that changes.
const _ = aligned.Default - max(unsafe.Alignof(complex128(0)), unsafe.Alignof(uintptr(0)))

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
