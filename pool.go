package quarry

import (
	"github.com/quarry-alloc/quarry/internal/allocators/pool"
	"github.com/quarry-alloc/quarry/internal/misuse/lifetime"
)

// Pool is an [Allocator] for blocks that die together, such as those of one
// request. It cuts small blocks from large ones of its parent by advancing a
// pointer, and [Pool.Reset] or [Pool.Close] frees them all at once.
//
// Freeing a block is optional, and is checked as on any allocator. It recovers
// the memory of the newest block, and of one that is over 32 KiB or aligned to
// over 256 bytes; the rest waits for Reset.
//
// A pool over a [Heap] or [GoHeap] that becomes unreachable with no live block gives
// its memory back after a collection, so one that has been reset may be kept in a
// [sync.Pool]. If the parent is reset or closed, the pool's blocks go with it.
//
// A Pool is not safe for concurrent use, and panics if it sees two allocations
// overlap. It may be moved until its first use; calls on a later copy panic.
// The zero value is a pool over the default allocator.
type Pool struct {
	core pool.Pool
	carrier
}

// NewPool returns an empty pool that takes its memory from parent.
func NewPool(parent Allocator) *Pool {
	parent = orDefault(parent)
	p := &Pool{core: pool.Over(parent)}
	p.drawOn(parent)
	return p
}

func (p *Pool) drawOn(parent Allocator) { lifetime.In(&p.carrier).StartPool(lifetime.Of(parent)) }

// defaultParent is the parent of a zero Pool, which may itself be the default.
func (p *Pool) defaultParent() Allocator {
	a := Default()
	if a == Allocator(p) {
		a = *builtIn()
	}
	p.drawOn(a)
	return a
}

// Alloc implements [Allocator].
//
//go:noinline
func (p *Pool) Alloc(size, align int) ([]byte, error) {
	return p.core.Alloc(size, align, p.defaultParent)
}

// AllocZeroed implements [Allocator].
func (p *Pool) AllocZeroed(size, align int) ([]byte, error) {
	return p.core.AllocZeroed(size, align, p.defaultParent)
}

// GoodSize implements [Allocator].
func (p *Pool) GoodSize(size, align int) int { return p.core.GoodSize(size, align, p.defaultParent) }

// Resize implements [Allocator]. The newest block can grow beyond its cap.
func (p *Pool) Resize(b []byte, size int) ([]byte, bool) { return p.core.Resize(b, size) }

// Realloc implements [Allocator].
func (p *Pool) Realloc(b []byte, size, align int) ([]byte, error) {
	return p.core.Realloc(b, size, align, p.defaultParent)
}

// Free implements [Allocator].
func (p *Pool) Free(b []byte) { p.core.Free(b) }

// Defer adds a destructor, which the next Reset or Close calls once. Destructors
// run in reverse order, before any block is freed, and may use the pool. If one
// panics, the rest still run and the blocks are still freed. On a closed pool,
// Defer calls f at once. It panics if f is nil.
func (p *Pool) Defer(f func()) { p.core.Defer(f) }

// Reset runs the destructors and frees every block. The pool keeps up to about
// 1 MiB of its parent's memory, to serve the next blocks.
func (p *Pool) Reset() { p.core.Reset(lifetime.In(&p.carrier)) }

// Close is Reset, but gives all memory back to the parent. Afterwards Free does
// nothing and allocating is [ErrClosed]. It is idempotent, and returns nil.
func (p *Pool) Close() error {
	p.core.Close(lifetime.In(&p.carrier))
	return nil
}
