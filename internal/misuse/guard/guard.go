// Package guard catches the ways in which a value that owns blocks is misused: being copied,
// being changed by two goroutines, and outliving its allocator's memory.
//
// One test, [Guard.OK], is false in every such case, so that a call pays for one only. Like
// Go's own check on maps, that for concurrent use has no fence, and may miss an overlap.
package guard

import (
	"errors"
	"sync/atomic"
	"unsafe"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/inline"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/misuse/lifetime"
)

var (
	errCopied = errors.New("container: a container was copied by value after its first use; keep a pointer to it, or Clone it")
	errWrites = errors.New("container: concurrent writes; guard the container with a lock")
	errRead   = errors.New("container: concurrent writes and reads; guard the container with a lock")
)

type goneError struct{}

func (goneError) Error() string {
	return "container: used after its allocator was closed or reset, which freed its contents"
}

func (goneError) Unwrap() error { return api.ErrClosed }

// A Guard is a field of the value that it guards. The zero Guard is that of a value with no
// memory, which may be moved.
//
//	self == &g   while the value has memory
//	quick == &g  then too, unless the guard is seized or its allocator is thorough
//	idle         is what the allocator's life counted when the value first took memory
//	seen == idle plus the number of writes under way
//
// If two writers lose one of their updates to seen, it stays wrong, and every later call panics.
type Guard struct {
	_        noCopy
	quick    *Guard
	lease    lifetime.Lease
	seen     uint64
	idle     uint64
	self     *Guard
	seized   uint32
	thorough bool
}

// noCopy makes go vet report copies of the struct that holds it.
type noCopy struct{}

func (*noCopy) Lock()   {}
func (*noCopy) Unlock() {}

// OK reports that the value has memory and nothing is amiss. If it is false, ask further.
func (g *Guard) OK() bool { return g.quick == g && g.lease.Life.Ends() == g.seen }

// Copied reports whether the value is a copy of one that had memory.
func (g *Guard) Copied() bool { return g.self != nil && g.self != g }

// Overlaps reports whether a write is under way.
func (g *Guard) Overlaps() bool { return g.seen != g.idle || g.seized != 0 }

// Fate returns what has become of the value's memory.
func (g *Guard) Fate() lifetime.Fate {
	if g.self == nil {
		return lifetime.Alive
	}
	return g.lease.Fate()
}

// Read panics unless the value may be read.
func (g *Guard) Read() {
	inline.Do(func() {
		if !g.OK() {
			g.check(errRead)
		}
	})
}

// Glance is Read for a call that takes a nanosecond or so, and cannot afford all of it. It
// catches a copy, but the loss of the memory only if the allocator is thorough.
func (g *Guard) Glance() {
	inline.Do(func() {
		if g.quick != g {
			g.check(nil)
		}
		if atom.Racing {
			unchanged(g.seen)
		}
	})
}

// Touch is to Write as Glance is to Read. It also catches an overlap with a Seize.
func (g *Guard) Touch() {
	inline.Do(func() {
		if atom.Racing {
			g.rewrite()
		}
		if g.quick != g {
			g.check(errWrites)
		}
	})
}

// Write panics unless the value may be changed. It is for a change that does no lasting harm if
// it overlaps another, and leaves that to the race detector.
func (g *Guard) Write() {
	inline.Do(func() {
		if atom.Racing {
			g.rewrite()
		}
		if !g.OK() {
			g.check(errWrites)
		}
	})
}

// rewrite gives the race detector a write to hold against every other call's read.
//
//go:noinline
func (g *Guard) rewrite() { g.seen = unchanged(g.seen) }

//go:noinline
func unchanged(n uint64) uint64 { return n }

// Begin is Write, and makes other calls panic until [Guard.End].
func (g *Guard) Begin() {
	inline.Run(func() {
		g.Write()
		g.Enter()
	})
}

// Enter is Begin for a caller that has just seen OK.
func (g *Guard) Enter() { g.seen++ }

// End follows Begin. Defer it if anything between them can panic.
func (g *Guard) End() { g.seen-- }

//go:noinline
func (g *Guard) check(overlap error) {
	switch {
	case g.Copied():
		panic(errCopied)
	case g.Fate() != lifetime.Alive:
		panic(goneError{})
	case overlap != nil && g.Overlaps():
		panic(overlap)
	}
}

// Gone is Write for a call that frees the value, but reports it if the memory has gone already.
func (g *Guard) Gone() bool {
	if !g.Copied() && g.Fate() != lifetime.Alive {
		g.seen = g.idle
		return true
	}
	g.Write()
	return false
}

// Seize precedes a change that moves or frees memory, and follows Write or Begin. Two such
// changes never overlap, and no other call begins during one. Defer [Guard.Settle].
func (g *Guard) Seize() {
	if !atomic.CompareAndSwapUint32(&g.seized, 0, 1) {
		panic(errWrites)
	}
	g.quick = nil
}

// Settle ends a Seize, if there was one, and records whether the value now has memory from a.
func (g *Guard) Settle(a api.Allocator, hasMemory bool) {
	switch {
	case !hasMemory:
		// The lease stays, for a racing call that has got as far as reading it.
		g.self, g.quick, g.seen, g.idle = nil, nil, g.seen-g.idle, 0
	case g.self == nil:
		life := lifetime.Of(a)
		g.lease, g.thorough = life.Lease(), life.IsThorough()
		g.seen, g.idle = g.seen+life.Ends(), life.Ends()
		// As in strings.Builder, this leaves a value on its stack.
		g.self = (*Guard)(mem.NoEscape(unsafe.Pointer(g)))
	}
	if !g.thorough {
		g.quick = (*Guard)(mem.NoEscape(unsafe.Pointer(g.self)))
	}
	g.seized = 0
}
