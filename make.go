package quarry

import (
	"fmt"
	"math"
	"unsafe"

	"github.com/quarry-alloc/quarry/aligned"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/misuse/ptrfree"
)

// Make returns n zeroed elements from a, to be given back with [FreeSlice]. It
// panics with the error that [TryMake] would return.
func Make[T any](a Allocator, n int) []T {
	if !ptrfree.Surely[T]() || sizeOf[T]() == 0 || n <= 0 || n > math.MaxInt/max(sizeOf[T](), 1) {
		return must(TryMake[T](a, n))
	}
	// The usual case is spelled out, as in New.
	return elementsOf[T](must(allocZeroed(a, n*sizeOf[T](), 0)))[:n]
}

// TryMake returns n zeroed elements from a, to be given back with [FreeSlice].
// The cap counts all the elements that fit in the block, and those are zeroed
// too: reslice to it for "at least n". For n = 0 the slice is nil.
//
// A negative n, or one whose size in bytes overflows, is [ErrInvalidSize]. A T
// that holds a Go pointer at any depth is [ErrGoPointers].
func TryMake[T any](a Allocator, n int) ([]T, error) { return TryMakeAligned[T](a, n, 0) }

// MakeAligned is [Make] with the first element at a multiple of align.
func MakeAligned[T any](a Allocator, n, align int) []T { return must(TryMakeAligned[T](a, n, align)) }

// TryMakeAligned is [TryMake] with the first element at a multiple of align, as
// for [TryNewAligned].
func TryMakeAligned[T any](a Allocator, n, align int) ([]T, error) {
	size, err := bytesFor[T](n, align)
	if err != nil || n == 0 {
		return nil, err
	}
	if size == 0 {
		return make([]T, n), nil
	}
	b, err := allocZeroed(a, size, align)
	if err != nil {
		return nil, err
	}
	return elementsOf[T](b)[:n], nil
}

// FreeSlice gives *s back to a, which it came from, and sets *s to nil. The
// slice may have been shortened, but must start where its block does. It does
// nothing if s or *s is nil.
func FreeSlice[T any](a Allocator, s *[]T) {
	if s == nil || *s == nil {
		return
	}
	if sizeOf[T]() != 0 {
		if b := mem.Bytes((*s)[:cap(*s)]); !mem.IsEmptyLiteral(b) {
			free(a, b, len(b))
		}
	}
	*s = nil
}

// bytesFor validates a request for n elements, and returns their size.
func bytesFor[T any](n, align int) (int, error) {
	if !ptrfree.Surely[T]() {
		if err := ptrfree.Check[T](); err != nil {
			return 0, err
		}
	}
	if _, err := aligned.Check(n, align); err != nil {
		return 0, err
	}
	if n > math.MaxInt/max(sizeOf[T](), 1) {
		return 0, fmt.Errorf("%w: %d elements of %d bytes overflow", ErrInvalidSize, n, sizeOf[T]())
	}
	return n * sizeOf[T](), nil
}

// elementsOf returns all the elements that fit in b's cap. T's size is not zero.
func elementsOf[T any](b []byte) []T {
	return unsafe.Slice((*T)(unsafe.Pointer(unsafe.SliceData(b))), cap(b)/sizeOf[T]())
}

// blockOf returns the bytes of s, up to its cap. For []T{} it returns nil, so that
// any allocator takes it as that.
func blockOf[T any](s []T) []byte {
	if b := mem.Bytes(s[:cap(s)]); !mem.IsEmptyLiteral(b) {
		return b
	}
	return nil
}
