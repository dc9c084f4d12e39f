package quarry

import (
	"errors"

	"github.com/quarry-alloc/quarry/aligned"
	"github.com/quarry-alloc/quarry/internal/mem"
	"github.com/quarry-alloc/quarry/sizeclass"
)

// Pool is an [Allocator] for blocks that die together, such as those of one
// request. It cuts small blocks from large ones of its parent by advancing a
// pointer, and [Pool.Reset] or [Pool.Close] frees them all at once.
//
// Freeing a block is optional, and is checked as on any allocator. It recovers
// the memory of the newest block, and of one that is over 32 KiB or aligned to
// over 256 bytes; the rest waits for Reset.
//
// A Pool is not safe for concurrent use, and must not be copied. The zero value
// is a pool over the default allocator.
type Pool struct {
	parent      Allocator
	small       chunks
	large       map[mem.Addr][]byte // the parent's own blocks, by first byte
	destructors []func()
	closed      bool
}

// NewPool returns an empty pool that takes its memory from parent.
func NewPool(parent Allocator) *Pool { return &Pool{parent: orDefault(parent)} }

func (p *Pool) source() Allocator {
	if p.parent == nil {
		if p.parent = Default(); p.parent == Allocator(p) {
			p.parent = *builtIn() // a zero Pool that was made the default
		}
	}
	return p.parent
}

// Alloc implements [Allocator].
func (p *Pool) Alloc(size, align int) ([]byte, error) {
	if uint(size-1) < maxCutSize && align == 0 {
		if b := p.small.cut(size, aligned.Default); b != nil {
			return b, nil
		}
	}
	return p.alloc(size, align, Allocator.Alloc)
}

// AllocZeroed implements [Allocator].
func (p *Pool) AllocZeroed(size, align int) ([]byte, error) {
	if !isCut(size, align) {
		return p.alloc(size, align, Allocator.AllocZeroed)
	}
	b, err := p.Alloc(size, align)
	clear(b[:cap(b)])
	return b, err
}

// alloc serves any request, using fromParent for a large block.
func (p *Pool) alloc(size, align int, fromParent func(Allocator, int, int) ([]byte, error)) ([]byte, error) {
	if p.closed {
		return nil, ErrClosed
	}
	align, err := aligned.Check(size, align)
	if err != nil || size == 0 {
		return nil, err
	}
	if !isCut(size, align) {
		b, err := fromParent(p.source(), size, align)
		if err == nil {
			p.adopt(b)
		}
		return b, err
	}
	if b := p.small.cut(size, align); b != nil {
		return b, nil
	}
	if err := p.small.add(p.source(), size, align); err != nil {
		return nil, err
	}
	return p.small.cut(size, align), nil
}

func (p *Pool) adopt(b []byte) {
	if p.large == nil {
		p.large = map[mem.Addr][]byte{}
	}
	p.large[mem.Start(b)] = b
}

// GoodSize implements [Allocator].
func (p *Pool) GoodSize(size, align int) int {
	if _, err := aligned.Check(size, align); err != nil || size == 0 {
		return 0
	}
	if isCut(size, align) {
		return sizeclass.Round(mem.Size(size))
	}
	return p.source().GoodSize(size, align)
}

// Resize implements [Allocator]. The newest block can grow beyond its cap.
func (p *Pool) Resize(b []byte, size int) ([]byte, bool) {
	if b == nil || p.closed {
		return b, false
	}
	if p.large[mem.Start(b)] == nil {
		return p.small.resize(b, size)
	}
	b, ok := p.parent.Resize(b, size)
	if ok {
		p.adopt(b)
	}
	return b, ok
}

// Realloc implements [Allocator].
func (p *Pool) Realloc(b []byte, size, align int) ([]byte, error) {
	switch {
	case p.closed:
		return b, ErrClosed
	case b == nil:
		return p.Alloc(size, align)
	case p.large[mem.Start(b)] != nil:
		moved, err := p.parent.Realloc(b, size, align)
		if err != nil {
			return b, err
		}
		delete(p.large, mem.Start(b))
		if moved != nil {
			p.adopt(moved)
		}
		return moved, nil
	}
	p.small.find(b)
	align, err := aligned.Check(size, align)
	if err != nil {
		return b, err
	}
	if aligned.Skip(mem.Start(b), mem.Size(align)) == 0 {
		if resized, ok := p.small.resize(b, size); ok {
			return resized, nil
		}
	}
	moved, err := p.Alloc(size, align)
	if err != nil {
		return b, err
	}
	copy(moved, b[:cap(b)])
	p.small.free(b)
	return moved, nil
}

// Free implements [Allocator].
func (p *Pool) Free(b []byte) {
	switch {
	case b == nil || p.closed:
	case p.large[mem.Start(b)] != nil:
		delete(p.large, mem.Start(b))
		p.parent.Free(b)
	default:
		p.small.free(b)
	}
}

// Defer adds a destructor, which the next Reset or Close calls once. Destructors
// run in reverse order, before any block is freed, and may use the pool. If one
// panics, the rest still run and the blocks are still freed. On a closed pool,
// Defer calls f at once. It panics if f is nil.
func (p *Pool) Defer(f func()) {
	switch {
	case f == nil:
		panic(errors.New("quarry: Pool.Defer of a nil function"))
	case p.closed:
		f()
	default:
		p.destructors = append(p.destructors, f)
	}
}

// Reset runs the destructors and frees every block. The pool keeps up to about
// 1 MiB of its parent's memory, to serve the next blocks.
func (p *Pool) Reset() {
	defer func() {
		for start, b := range p.large {
			delete(p.large, start)
			p.parent.Free(b)
		}
		p.small.rewind(p.parent)
	}()
	p.destroy()
}

// Close is Reset, but gives all memory back to the parent. Afterwards Free does
// nothing and allocating is [ErrClosed]. It is idempotent, and returns nil.
func (p *Pool) Close() error {
	defer func() {
		p.closed = true
		p.small.release(p.parent)
	}()
	p.Reset()
	return nil
}

func (p *Pool) destroy() {
	defer func() {
		if len(p.destructors) > 0 { // one panicked
			p.destroy()
		}
	}()
	for len(p.destructors) > 0 {
		last := len(p.destructors) - 1
		f := p.destructors[last]
		p.destructors[last], p.destructors = nil, p.destructors[:last]
		f()
	}
}
