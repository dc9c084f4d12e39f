package quarry

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/inline"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/misuse/dangling"
)

// Ptr is a *T that may be stored in an allocator's memory, because it holds no
// Go pointer. The zero value is nil, and two are equal if their addresses are.
//
// A handle owns nothing and keeps nothing alive. It must refer to memory from an
// [Allocator], never to a Go variable, and dies when that block is freed or
// moved. In tests, checked.Handles reports one that is made for Go's memory.
type Ptr[T any] struct {
	_    [0]*T // rules out conversion to a Ptr of another type
	addr mem.Addr
}

// PtrOf returns the handle for p, which is nil or points into a live block.
func PtrOf[T any](p *T) Ptr[T] {
	return Ptr[T]{addr: addressOf(unsafe.Pointer(p), unsafe.Sizeof(*p), 1)}
}

// addressOf returns what a handle holds for count elements of a size at p.
func addressOf(p unsafe.Pointer, size uintptr, count int) (a mem.Addr) {
	inline.Do(func() {
		if p != nil && size == 0 {
			p = unsafe.Pointer(&nowhere)
		} else if dangling.Watchers.Load() != 0 && count != 0 {
			dangling.Vet(p)
		}
		a = mem.Addr(p)
	})
	return a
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
func SliceOf[T any](s []T) Slice[T] {
	return Slice[T]{Ptr[T]{addr: addressOf(unsafe.Pointer(unsafe.SliceData(s)), unsafe.Sizeof(s[0]), cap(s))}, len(s), cap(s)}
}

// Get returns the slice, with its len and cap.
func (s Slice[T]) Get() []T { return unsafe.Slice(s.data.Get(), s.cap)[:s.len] }

// Format makes package fmt print the elements, as it would for the slice.
func (s Slice[T]) Format(f fmt.State, verb rune) { fmt.Fprintf(f, fmt.FormatString(f, verb), s.Get()) }

// MarshalJSON encodes the elements, as package json would for the slice.
func (s Slice[T]) MarshalJSON() ([]byte, error) { return json.Marshal(s.Get()) }

// String is a string that may be stored in an allocator's memory, under the
// rules for [Ptr]. The zero value is "". Compare the results of Get: == on
// handles compares addresses, not text.
//
// Packages fmt, slog and json print the text, so the block must be live then. Nothing
// decodes into a String, since that would need an allocator.
type String struct {
	data Ptr[byte]
	len  int
}

// StringOf returns the handle for s, which is a constant or lies in a live block, as
// the result of [CloneString] does.
func StringOf(s string) String {
	if s == "" {
		return String{}
	}
	return String{Ptr[byte]{addr: addressOf(unsafe.Pointer(unsafe.StringData(s)), 1, 1)}, len(s)}
}

// Get returns the string, without copying it.
func (s String) Get() string { return unsafe.String(s.data.Get(), s.len) }

// String returns a copy of the text on Go's heap, which outlives the block.
func (s String) String() string { return strings.Clone(s.Get()) }

// GoString returns the text in quotes, for the verb %#v.
func (s String) GoString() string { return strconv.Quote(s.Get()) }

// MarshalText returns a copy of the text. It never fails.
func (s String) MarshalText() ([]byte, error) { return []byte(s.Get()), nil }

// Relocate lets a move the block that p points to, as [Heap.Relocate] does, and reports whether it did. Then p
// has the new address, and every other reference to the block is dead: so call it on the handle that is stored,
// and never on a copy. It does nothing unless p points to the start of a live block of a's and lies outside
// that, or if a cannot move blocks.
func (p *Ptr[T]) Relocate(a Allocator) bool {
	mover, ok := orDefault(a).(interface {
		UsableSize(b []byte) int
		Relocate(b []byte) ([]byte, bool)
	})
	if !ok || p.addr == 0 {
		return false
	}
	usable := mover.UsableSize(p.addr.Block(1, 1))
	if usable == 0 || mem.AddrOf(p)-p.addr < mem.Addr(usable) {
		return false
	}
	b, moved := mover.Relocate(p.addr.Block(usable, usable))
	if moved {
		p.addr = mem.Start(b)
	}
	return moved
}

// Relocate is [Ptr.Relocate] for the slice's block.
func (s *Slice[T]) Relocate(a Allocator) bool { return s.cap != 0 && s.data.Relocate(a) }

// Relocate is [Ptr.Relocate] for the string's block. A constant stays where it is.
func (s *String) Relocate(a Allocator) bool { return s.data.Relocate(a) }
