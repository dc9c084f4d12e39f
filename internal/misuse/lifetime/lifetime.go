// Package lifetime tells those who hold an allocator's blocks that all of them have gone at
// once, because it or an allocator under it was reset or closed.
//
// Ending a life while its blocks are in use is a race already, so nothing here is atomic. The
// writes are hidden from the race detector, since a heap may be closed beside any call.
package lifetime

import (
	"math/rand/v2"
	"sync"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/misuse/norace"
)

// Fate is what has become of some blocks. A later one overrules an earlier.
type Fate uint8

// The fates.
const (
	Alive    Fate = iota
	Reset         // a pool has freed them, and goes on
	Closed        // a pool has freed them, for good
	Unmapped      // a heap was closed under them
)

// Step is what each end adds to a life's word. It leaves the low bits to package guard.
const Step = 1 << 16

// A Life counts the times that one allocator has lost all its blocks.
type Life struct {
	ends  uint64
	final Fate // Alive until it is closed

	// Parent is the life of the allocator that this one draws on, or nil.
	Parent *Life
	// Thorough asks users to check the whole chain of lives on each call, whatever that costs.
	Thorough bool
	// Resets is set for a pool.
	Resets bool
	// Shared is the allocator itself, if any goroutine may call it at any time.
	Shared api.Allocator

	closing   sync.Mutex
	mu        norace.Mutex
	farewells *farewell
}

type farewell struct {
	run  func()
	next *farewell
}

// A Carrier is embedded in an allocator. It adds no exported method, and a type that embeds
// that allocator in turn has the same life.
type Carrier struct{ own Life }

func (c *Carrier) life() *Life { return &c.own }

// In returns the life in c.
func In(c *Carrier) *Life { return c.life() }

// unending stands in for the life of an allocator that tells nothing.
var unending Life

// Of returns the life of a, which is never nil.
func Of(a api.Allocator) *Life {
	if c, ok := a.(interface{ life() *Life }); ok {
		return c.life()
	}
	return &unending
}

// IsShared reports whether a is known to be safe to call from any goroutine. A type that
// embeds such an allocator is not.
func IsShared(a api.Allocator) bool { return Of(a).Shared == a }

// Ends returns a number that changes when l itself ends.
func (l *Life) Ends() uint64 { return l.ends }

// IsThorough reports whether the whole chain must be checked on each call: because a life in it
// asks for that, or because one under l can be reset, and would hand l's memory out again.
func (l *Life) IsThorough() bool {
	for each := l; each != nil; each = each.Parent {
		if each.Thorough || each.Resets && each != l {
			return true
		}
	}
	return false
}

// StartPool makes l the life of a pool. Its count starts at random, since the variable that holds
// it may have held another pool, whose containers still lead here.
func (l *Life) StartPool(parent *Life) { l.Parent, l.Resets, l.ends = parent, true, rand.Uint64()*Step }

// Prolong runs f, and keeps the heap under l from being closed meanwhile. It is for a goroutine
// that the program does not know of, and so cannot wait for.
func (l *Life) Prolong(f func()) {
	for l.Parent != nil {
		l = l.Parent
	}
	l.closing.Lock()
	defer l.closing.Unlock()
	f()
}

// Unmap ends the life of a heap, once. Any goroutine may call it.
func (l *Life) Unmap() {
	l.closing.Lock()
	defer l.closing.Unlock()
	if l.final != Unmapped {
		l.End(Unmapped)
	}
}

// BeforeReset has f called once, just before the nearest pool at or under l frees its blocks.
// With no such pool it does nothing.
//
//go:norace
func (l *Life) BeforeReset(f func()) {
	for ; l != nil; l = l.Parent {
		if l.Resets {
			l.mu.Lock()
			l.farewells = &farewell{f, l.farewells}
			l.mu.Unlock()
			return
		}
	}
}

// End records that the blocks are about to go. It does so even if a function that was given to
// BeforeReset panics.
//
//go:norace
func (l *Life) End(how Fate) {
	if f := l.farewells; f != nil {
		l.farewells = f.next
		defer l.End(how)
		f.run()
		return
	}
	l.ends += Step
	if how > Reset {
		l.final = how
	}
}

// A Lease is good for the blocks that an allocator has handed out since it was taken. The zero
// Lease never ends.
type Lease struct {
	Life *Life
	ends uint64 // of the whole chain
}

// Lease returns a lease that begins now.
func (l *Life) Lease() Lease {
	ends, _ := l.sum()
	return Lease{l, ends}
}

func (l *Life) sum() (ends uint64, final Fate) {
	for ; l != nil; l = l.Parent {
		ends, final = ends+l.ends, max(final, l.final)
	}
	return ends, final
}

// Fate returns what has become of the blocks.
func (s Lease) Fate() Fate {
	ends, final := s.Life.sum()
	if ends != s.ends {
		return max(final, Reset)
	}
	return final
}
