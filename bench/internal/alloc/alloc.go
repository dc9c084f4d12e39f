// Package alloc defines what the benchmark asks of an allocator, and provides
// Quarry and the two baselines that need no third party.
package alloc

// Allocator is the part of api.Allocator that the workloads call, so that a
// Quarry heap is measured with no adapter in between. Sizes are never 0, and
// Realloc and Free get a block just as it was returned. An allocator that has
// no way to align may ignore align.
type Allocator interface {
	Alloc(size, align int) ([]byte, error)
	AllocZeroed(size, align int) ([]byte, error)
	Realloc(b []byte, size, align int) ([]byte, error)
	Free(b []byte)
}

// Appender is an allocator with its own way to grow a buffer.
type Appender interface {
	Append(b, more []byte) []byte
}

// Trimmer is an allocator that can be told to give free memory back to the OS.
type Trimmer interface {
	Release() int64
}

// Heap is an open allocator.
type Heap struct {
	// Worker is called by each worker goroutine as it starts. Only that
	// goroutine uses the result, and it calls done as it ends. Blocks outlive
	// their worker, and any other worker's Allocator may free them.
	Worker func() (a Allocator, done func())
	// Close gives the heap's memory back. It is nil for an allocator that
	// belongs to the whole process.
	Close func() error
}

// Shared returns a Heap whose workers all use a.
func Shared(a Allocator) Heap {
	return Heap{Worker: func() (Allocator, func()) { return a, func() {} }}
}

// Opener opens a heap.
type Opener func() (Heap, error)

// Global returns the Opener of an allocator that needs no setting up.
func Global(a Allocator) Opener {
	return func() (Heap, error) { return Shared(a), nil }
}

// Zeroed implements AllocZeroed for an allocator that has only Alloc.
func Zeroed(a Allocator, size, align int) ([]byte, error) {
	b, err := a.Alloc(size, align)
	clear(b)
	return b, err
}

// Move implements Realloc for an allocator that has none. The block stays
// where it is if it is large enough.
func Move(a Allocator, b []byte, size, align int) ([]byte, error) {
	if size <= cap(b) {
		return b[:size], nil
	}
	moved, err := a.Alloc(size, align)
	if err != nil {
		return b, err
	}
	copy(moved, b)
	a.Free(b)
	return moved, nil
}
