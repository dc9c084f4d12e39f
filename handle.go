package quarry

import (
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/mem"
)

// Ptr is a *T that may be stored in an allocator's memory, because it holds no
// Go pointer. The zero value is nil, and two are equal if their addresses are.
//
// A handle owns nothing and keeps nothing alive. It must refer to memory from an
// [Allocator], never to a Go variable, and dies when that block is freed or
// moved.
type Ptr[T any] struct {
	_    [0]*T // rules out conversion to a Ptr of another type
	addr mem.Addr
}

// PtrOf returns the handle for p, which is nil or points into a live block.
func PtrOf[T any](p *T) Ptr[T] {
	if p != nil && sizeOf[T]() == 0 {
		p = (*T)(unsafe.Pointer(&nowhere))
	}
	return Ptr[T]{addr: mem.AddrOf(p)}
}

// nowhere is the address in a handle for no bytes. The original may be on a
// stack, which can move or be freed.
var nowhere uint64

// Get returns the pointer.
func (p Ptr[T]) Get() *T { return mem.At[T](p.addr) }

// Slice is a []T that may be stored in an allocator's memory, under the rules
// for [Ptr]. The zero value is nil.
type Slice[T any] struct {
	data     Ptr[T]
	len, cap int
}

// SliceOf returns the handle for s, which is nil or lies in a live block.
func SliceOf[T any](s []T) Slice[T] { return Slice[T]{PtrOf(unsafe.SliceData(s)), len(s), cap(s)} }

// Get returns the slice, with its len and cap.
func (s Slice[T]) Get() []T { return unsafe.Slice(s.data.Get(), s.cap)[:s.len] }

// String is a string that may be stored in an allocator's memory, under the
// rules for [Ptr]. The zero value is "". Compare the results of Get: == on
// handles compares addresses, not text.
type String struct {
	data Ptr[byte]
	len  int
}

// StringOf returns the handle for s, which is empty or lies in a live block, as
// the result of [CloneString] does.
func StringOf(s string) String {
	if s == "" {
		return String{}
	}
	return String{PtrOf(unsafe.StringData(s)), len(s)}
}

// Get returns the string, without copying it.
func (s String) Get() string { return unsafe.String(s.data.Get(), s.len) }
