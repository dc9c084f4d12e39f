// Package pool cuts blocks that die together from larger ones of a parent
// allocator. Package quarry states the contract of each method.
package pool

import (
	"errors"

	"github.com/quarry-alloc/quarry/aligned"
	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/inline"
	"github.com/quarry-alloc/quarry/internal/mem"
	"github.com/quarry-alloc/quarry/sizeclass"
)

// Fallback supplies the parent of a pool that has none, when it first needs one.
type Fallback func() api.Allocator

// Pool is the machinery of a quarry.Pool. The zero value has no parent yet.
type Pool struct {
	parent      api.Allocator
	small       chunks
	large       map[mem.Addr][]byte // the parent's own blocks, by first byte
	destructors []func()
	closed      bool
}

// Over returns an empty pool that takes its memory from parent.
func Over(parent api.Allocator) Pool { return Pool{parent: parent} }

func (p *Pool) source(fallback Fallback) api.Allocator {
	if p.parent == nil {
		p.parent = fallback()
	}
	return p.parent
}

// Alloc returns a block with unspecified contents.
func (p *Pool) Alloc(size, align int, fallback Fallback) ([]byte, error) {
	return inline.Try(func() ([]byte, error) {
		if uint(size-1) < maxCutSize && align == 0 {
			if b := p.small.cut(size, aligned.Default); b != nil {
				return b, nil
			}
		}
		return p.alloc(size, align, fallback, api.Allocator.Alloc)
	})
}

// AllocZeroed returns a zeroed block.
func (p *Pool) AllocZeroed(size, align int, fallback Fallback) ([]byte, error) {
	if !isCut(size, align) {
		return p.alloc(size, align, fallback, api.Allocator.AllocZeroed)
	}
	b, err := p.Alloc(size, align, fallback)
	clear(b[:cap(b)])
	return b, err
}

// alloc serves any request, using fromParent for a large block.
func (p *Pool) alloc(size, align int, fallback Fallback, fromParent func(api.Allocator, int, int) ([]byte, error)) ([]byte, error) {
	if p.closed {
		return nil, api.ErrClosed
	}
	align, err := aligned.Check(size, align)
	if err != nil || size == 0 {
		return nil, err
	}
	if !isCut(size, align) {
		b, err := fromParent(p.source(fallback), size, align)
		if err == nil {
			p.adopt(b)
		}
		return b, err
	}
	if b := p.small.cut(size, align); b != nil {
		return b, nil
	}
	if err := p.small.add(p.source(fallback), size, align); err != nil {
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

// GoodSize returns the cap that Alloc would give.
func (p *Pool) GoodSize(size, align int, fallback Fallback) int {
	if _, err := aligned.Check(size, align); err != nil || size == 0 {
		return 0
	}
	if isCut(size, align) {
		return sizeclass.Round(mem.Size(size))
	}
	return p.source(fallback).GoodSize(size, align)
}

// Resize changes the size of a block without moving it.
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

// Realloc changes the size of a block, moving it if it must.
func (p *Pool) Realloc(b []byte, size, align int, fallback Fallback) ([]byte, error) {
	switch {
	case p.closed:
		return b, api.ErrClosed
	case b == nil:
		return p.Alloc(size, align, fallback)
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
	moved, err := p.Alloc(size, align, fallback)
	if err != nil {
		return b, err
	}
	copy(moved, b[:cap(b)])
	p.small.free(b)
	return moved, nil
}

// Free gives a block back.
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

// Defer adds a destructor.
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

// Reset runs the destructors and frees every block, but keeps one chunk.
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

// Close is Reset for good, and keeps nothing.
func (p *Pool) Close() {
	defer func() {
		p.closed = true
		p.small.release(p.parent)
	}()
	p.Reset()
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
