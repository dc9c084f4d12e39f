package adapter

import (
	"cmp"
	"fmt"

	"github.com/quarry-alloc/quarry"
)

// defaultBufferSize is what a ReverseProxy uses when it has no pool.
const defaultBufferSize = 32 << 10

// BufferPool is a [net/http/httputil.BufferPool], which supplies the buffers
// that a ReverseProxy copies response bodies through. It is safe for concurrent
// use if its allocator is.
type BufferPool struct {
	a    quarry.Allocator
	size int
}

// NewBufferPool returns a pool of buffers of size bytes, or of 32 KiB if size is
// 0. If a is nil, it uses what [quarry.Default] returns now. A negative size
// panics with an error that wraps [quarry.ErrInvalidSize].
func NewBufferPool(a quarry.Allocator, size int) *BufferPool {
	if size < 0 {
		panic(fmt.Errorf("%w: buffer size %d is negative", quarry.ErrInvalidSize, size))
	}
	return &BufferPool{orDefault(a), cmp.Or(size, defaultBufferSize)}
}

// Get returns a buffer with unspecified contents, or nil if the allocator
// refuses. A ReverseProxy that is given nil makes a buffer on Go's heap, so the
// request still succeeds.
func (p *BufferPool) Get() []byte {
	b, err := p.a.Alloc(p.size, 0)
	if err != nil {
		return nil
	}
	return b
}

// Put frees a buffer that Get returned. Put(nil) does nothing.
func (p *BufferPool) Put(b []byte) { p.a.Free(b) }
