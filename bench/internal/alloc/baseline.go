package alloc

import (
	"math/bits"
	"sync"
	"unsafe"
)

// Make is Go's heap: it calls make, and leaves freeing to the collector.
func Make() (Heap, error) { return Shared(&goHeap{}), nil }

type goHeap struct{}

func (*goHeap) Alloc(size, _ int) ([]byte, error)       { return make([]byte, size), nil }
func (*goHeap) AllocZeroed(size, _ int) ([]byte, error) { return make([]byte, size), nil }
func (*goHeap) Free([]byte)                             {}
func (*goHeap) Append(b, more []byte) []byte            { return append(b, more...) }

func (*goHeap) Realloc(b []byte, size, _ int) ([]byte, error) {
	if size <= cap(b) {
		return b[:size], nil
	}
	return append(b, make([]byte, size-len(b))...), nil
}

// Pool is a sync.Pool for each power of two.
func Pool() (Heap, error) { return Shared(&pools{}), nil }

// pools keeps pointers to first bytes. Unlike a slice, a pointer goes into a
// sync.Pool without an allocation.
type pools [bits.UintSize]sync.Pool

func classOf(size int) int { return bits.Len(uint(size-1)) % bits.UintSize }

func (p *pools) Alloc(size, _ int) ([]byte, error) {
	class := classOf(size)
	if first, ok := p[class].Get().(*byte); ok {
		return unsafe.Slice(first, 1<<class)[:size], nil
	}
	return make([]byte, size, 1<<class), nil
}

func (p *pools) Free(b []byte) { p[classOf(cap(b))].Put(unsafe.SliceData(b)) }

func (p *pools) AllocZeroed(size, align int) ([]byte, error) { return Zeroed(p, size, align) }

func (p *pools) Realloc(b []byte, size, align int) ([]byte, error) { return Move(p, b, size, align) }
