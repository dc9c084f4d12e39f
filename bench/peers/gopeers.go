package main

import (
	"sync"

	"github.com/bytedance/gopkg/lang/mcache"
	"modernc.org/memory"

	"github.com/quarry-alloc/quarry/bench/internal/alloc"
)

type mcacheAllocator struct{}

func (*mcacheAllocator) Alloc(size, _ int) ([]byte, error) { return mcache.Malloc(size), nil }

func (*mcacheAllocator) Free(b []byte) { mcache.Free(b) }

func (m *mcacheAllocator) AllocZeroed(size, align int) ([]byte, error) {
	return alloc.Zeroed(m, size, align)
}

func (m *mcacheAllocator) Realloc(b []byte, size, align int) ([]byte, error) {
	return alloc.Move(m, b, size, align)
}

// moderncAllocator adds the lock that memory.Allocator lacks. One allocator a
// worker would not do: another worker could not free its blocks.
type moderncAllocator struct {
	mu   sync.Mutex
	heap memory.Allocator
}

func openModernc() (alloc.Heap, error) {
	m := new(moderncAllocator)
	heap := alloc.Shared(m)
	heap.Close = m.heap.Close
	return heap, nil
}

func (m *moderncAllocator) Alloc(size, _ int) ([]byte, error) {
	m.mu.Lock()
	b, err := m.heap.Malloc(size)
	m.mu.Unlock()
	return b, err
}

func (m *moderncAllocator) AllocZeroed(size, _ int) ([]byte, error) {
	m.mu.Lock()
	b, err := m.heap.Calloc(size)
	m.mu.Unlock()
	return b, err
}

func (m *moderncAllocator) Realloc(b []byte, size, _ int) ([]byte, error) {
	m.mu.Lock()
	moved, err := m.heap.Realloc(b, size)
	m.mu.Unlock()
	if err != nil {
		return b, err
	}
	return moved, nil
}

func (m *moderncAllocator) Free(b []byte) {
	m.mu.Lock()
	err := m.heap.Free(b)
	m.mu.Unlock()
	if err != nil {
		panic(err)
	}
}
