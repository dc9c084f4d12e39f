// Package pool cuts blocks that die together from larger ones of a parent
// allocator. Package quarry states the contract of each method.
package pool

import (
	"errors"
	"runtime"

	"github.com/quarry-alloc/quarry/aligned"
	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/inline"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/misuse/guard"
	"github.com/quarry-alloc/quarry/internal/misuse/lifetime"
	"github.com/quarry-alloc/quarry/sizeclass"
)

var (
	errCopied = errors.New("quarry: a Pool was copied by value after its first use; keep a pointer to it")
	errShared = errors.New("quarry: concurrent writes to a Pool; give each goroutine its own")
)

// Fallback supplies the parent of a pool that has none, when it first needs one.
type Fallback func() api.Allocator

// Pool is the machinery of a quarry.Pool. The zero value has no parent yet.
type Pool struct {
	guard       guard.Guard
	small       *chunks // nil until the guard is first set
	large       largeBlocks
	parent      api.Allocator
	destructors []func()
	heir        *heir
	closed      bool
	orphaned    bool // the parent is closed
}

// Over returns an empty pool that takes its memory from parent.
func Over(parent api.Allocator) Pool { return Pool{parent: parent} }

func (p *Pool) source(fallback Fallback) api.Allocator {
	if p.parent == nil {
		if p.parent = fallback(); p.small != nil {
			p.renew()
		}
	}
	return p.parent
}

// isOpen starts every call but the fast path. It panics in a copy, and forgets any memory
// that the parent has taken back.
func (p *Pool) isOpen() bool { return p.guard.OK() && !p.closed && !p.orphaned || p.review() }

// review is isOpen for a call that gives memory back, and looks past the parent to what that draws on.
func (p *Pool) review() bool {
	if p.guard.Copied() {
		panic(errCopied)
	}
	if fate := p.guard.Fate(); fate != lifetime.Alive {
		*p.small, p.large, p.orphaned = chunks{}, nil, fate >= lifetime.Closed
		p.renew()
	}
	if p.guard.Overlaps() {
		panic(errShared)
	}
	return !p.closed && !p.orphaned
}

// renew marks the pool as used, and takes a new lease on the parent.
func (p *Pool) renew() {
	if p.small == nil {
		p.small = new(chunks)
	}
	p.guard.Settle(nil, false)
	p.guard.Settle(p.parent, true)
}

// Alloc returns a block with unspecified contents.
func (p *Pool) Alloc(size, align int, fallback Fallback) ([]byte, error) {
	return inline.Try(func() ([]byte, error) {
		if uint(size-1) < maxCutSize && align == 0 && p.guard.OK() {
			p.guard.Enter()
			b := p.small.cut(size, aligned.Default)
			if p.guard.End(); b != nil {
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
func (p *Pool) alloc(size, align int, fallback Fallback, fromParent allocFunc) ([]byte, error) {
	if !p.isOpen() {
		return nil, api.ErrClosed
	}
	align, err := aligned.Check(size, align)
	if err != nil || size == 0 {
		return nil, err
	}
	if p.source(fallback); p.small == nil {
		p.renew()
	}
	p.guard.Enter()
	defer p.guard.End()
	var b []byte
	if !isCut(size, align) {
		b, err = p.large.alloc(p.parent, fromParent, size, align)
	} else if b = p.small.cut(size, align); b != nil {
		return b, nil
	} else if err = p.small.add(p.parent, size, align); err == nil {
		b = p.small.cut(size, align)
	}
	if err == nil {
		p.renew() // a parent that is a zero Pool may only now have begun its life
	}
	return b, err
}

// GoodSize returns the cap that Alloc would give.
func (p *Pool) GoodSize(size, align int, fallback Fallback) int {
	if _, err := aligned.Check(size, align); err != nil || size == 0 {
		return 0
	}
	if isCut(size, align) {
		return sizeclass.Round(mem.Size(size))
	}
	return largeSize(p.source(fallback), size, align)
}

// isNil reports whether b is nil, or has no capacity and names no block, live or freed.
func (p *Pool) isNil(b []byte) bool { return cap(b) == 0 && p.namesNothing(b) }

func (p *Pool) namesNothing(b []byte) bool {
	if p.large.has(b) {
		return false
	}
	_, _, _, why := p.small.lookUp(b)
	return why != "" && why != alreadyFree
}

// Resize changes the size of a block without moving it.
func (p *Pool) Resize(b []byte, size int) ([]byte, bool) {
	switch {
	case !p.isOpen() || p.isNil(b):
		return b, false
	case p.large.has(b):
		return p.large.resize(p.parent, b, size)
	}
	return p.small.resize(b, size)
}

// Realloc changes the size of a block, moving it if it must.
func (p *Pool) Realloc(b []byte, size, align int, fallback Fallback) ([]byte, error) {
	switch {
	case !p.isOpen():
		return b, api.ErrClosed
	case p.isNil(b):
		return p.Alloc(size, align, fallback)
	}
	large := p.large.has(b)
	if !large {
		p.small.find(b)
	}
	align, err := aligned.Check(size, align)
	switch {
	case err != nil:
		return b, err
	case large && size > 0 && p.large.canMeet(b, align):
		return p.large.realloc(p.parent, b, size, align)
	case aligned.Skip(mem.Start(b), mem.Size(align)) == 0 && !large:
		if resized, ok := p.small.resize(b, size); ok {
			return resized, nil
		}
	}
	moved, err := p.Alloc(size, align, fallback)
	if err != nil {
		return b, err
	}
	mem.Copy(moved, b[:cap(b)])
	p.Free(b)
	return moved, nil
}

// Free gives a block back.
func (p *Pool) Free(b []byte) {
	switch {
	case !p.isOpen() || p.isNil(b):
	case p.large.has(b):
		p.large.free(p.parent, mem.Start(b))
	default:
		if p.small.free(b); p.small.live == 0 {
			p.appointHeir()
		}
		runtime.KeepAlive(p)
	}
}

// Defer adds a destructor.
func (p *Pool) Defer(f func()) {
	p.isOpen()
	switch {
	case f == nil:
		panic(errors.New("quarry: Pool.Defer of a nil function"))
	case p.closed:
		f()
	default:
		if p.small == nil {
			p.renew()
		}
		p.destructors = append(p.destructors, f)
	}
}

// Reset runs the destructors and frees every block, but keeps one chunk. life is the pool's own.
func (p *Pool) Reset(life *lifetime.Life) {
	if p.review(); p.small != nil {
		p.empty(life, lifetime.Reset)
	}
}

// Close is Reset for good, and keeps nothing.
func (p *Pool) Close(life *lifetime.Life) {
	if p.review(); p.small != nil {
		p.empty(life, lifetime.Closed)
	}
	p.closed = true
}

// empty does each of its steps even if an earlier one panics.
func (p *Pool) empty(life *lifetime.Life, how lifetime.Fate) {
	defer func() {
		p.review() // a destructor may have closed the parent
		for start := range p.large {
			p.large.free(p.parent, start)
		}
		if p.small.rewind(p.parent); how == lifetime.Closed {
			p.closed = true
			p.small.release(p.parent)
		} else {
			p.appointHeir()
		}
		runtime.KeepAlive(p)
	}()
	defer life.End(how)
	p.destroy()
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
