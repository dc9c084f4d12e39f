package adapter

import (
	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/heap"
)

const arrowAlign = 64

// noBytes is the buffer of size 0. Like those of Arrow's own allocators, it is
// aligned and not nil.
var noBytes = func() []byte {
	room := make([]byte, arrowAlign)
	return room[-mem.Start(room)%arrowAlign:][:0:0]
}()

// Arrow is a memory.Allocator for Apache Arrow's Go module, arrow-go. Its
// buffers are zeroed and aligned to 64 bytes, and have a len and cap of exactly
// the size asked for. It is safe for concurrent use if its allocator is.
//
// Arrow's default allocator forgives a missing Release, and a value used after
// Release. Here the first leaks and the second reads freed memory.
//
// The kernels of Arrow's package compute do not release all that they allocate, as
// of arrow-go 18.9. Do not pass this to compute.WithAllocator: let them allocate on
// Go's heap, and copy their results here. Their inputs may be in this allocator.
//
// Arrow frees some buffers from finalizers: late, and on another goroutine.
// A [quarry.Heap] accepts that, even after it is closed.
//
// Arrow's interface has no errors, so a failed call panics with the allocator's
// error and leaves the caller's buffers as they were.
type Arrow struct{ a quarry.Allocator }

// NewArrow returns an Arrow allocator that draws on a. If a is nil, it uses
// what [quarry.Default] returns now.
func NewArrow(a quarry.Allocator) *Arrow { return &Arrow{orDefault(a)} }

// Allocate returns a buffer of size zero bytes.
func (m *Arrow) Allocate(size int) []byte {
	if size == 0 {
		return noBytes
	}
	b, err := m.a.AllocZeroed(size, arrowAlign)
	if err != nil {
		panic(err)
	}
	return b[:size:size]
}

// Reallocate returns a buffer of size bytes that replaces b. It starts with the
// contents of b, and is zero from len(b) on.
func (m *Arrow) Reallocate(size int, b []byte) []byte {
	if cap(b) == 0 {
		return m.Allocate(size)
	}
	resized, err := m.a.Realloc(b, size, arrowAlign)
	if err != nil {
		panic(err)
	}
	if size == 0 {
		return noBytes
	}
	heap.Zero(m.a, resized[min(len(b), size):])
	return resized[:size:size]
}

// Free gives b back. It does nothing if b is nil or has no capacity.
func (m *Arrow) Free(b []byte) {
	if cap(b) != 0 {
		m.a.Free(b)
	}
}
