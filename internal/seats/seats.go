// Package seats gives a goroutine a record to itself, which others can watch.
//
// Each P has a ring of seats, and a goroutine claims one from the ring of the P that
// it is on. So a seat's cache line stays with one core, yet its holder may block or
// move to another P. A ring grows when its seats are taken, and never shrinks.
//
// A claim is a CAS, which later atomic loads cannot overtake. So if a goroutine changes a
// shared word and then finds a seat vacant, that seat's next holder sees the change.
package seats

import (
	"github.com/quarry-alloc/quarry/internal/atom"
	"github.com/quarry-alloc/quarry/internal/inline"
	"github.com/quarry-alloc/quarry/internal/mem"
	"github.com/quarry-alloc/quarry/percpu"
)

const rings = 256 // Ps beyond this share

// Seat is a T that belongs to whoever has claimed it.
type Seat[T any] struct {
	_ [mem.CacheLine]byte
	// Mark is 0 while the seat is vacant. Its holder may change it to any other value.
	Mark atom.Word
	Own  T
	_    [mem.CacheLine]byte

	next  atom.Pointer[Seat[T]] // in its ring
	older *Seat[T]              // in the hall
}

// Vacate gives the seat up.
func (s *Seat[T]) Vacate() { s.Mark.Release(0) }

// Hall is a set of seats. The zero value is ready for use.
type Hall[T any] struct {
	usual  [rings]atom.Pointer[Seat[T]] // where each P last found one vacant
	newest atom.Pointer[Seat[T]]
	count  atom.Count
}

// Claim returns a seat with its mark set to mark, which is not 0. It never waits.
func (h *Hall[T]) Claim(mark uint64) (s *Seat[T]) {
	inline.Do(func() {
		p := percpu.Pin()
		percpu.Unpin()
		ring := &h.usual[p%rings]
		// ABA cannot hurt, here or in search: any vacant seat will do.
		if s = ring.Load(); s == nil || !s.Mark.CAS(0, mark) {
			s = h.search(ring, mark)
		}
	})
	return s
}

// search goes once round a ring. If all are taken, it adds an eighth more, so that such
// searches are rare.
func (h *Hall[T]) search(ring *atom.Pointer[Seat[T]], mark uint64) *Seat[T] {
	first, taken := ring.Load(), 0
	for s := first; s != nil && (s != first || taken == 0); s, taken = s.next.Load(), taken+1 {
		if s.Mark.Load() == 0 && s.Mark.CAS(0, mark) {
			ring.Store(s)
			return s
		}
	}
	s := h.add(ring, mark)
	ring.Store(s)
	for range taken / 8 {
		h.add(ring, 0)
	}
	return s
}

// add makes a seat with a mark, after the ring's usual one.
// Seats are never removed, which rules out ABA.
func (h *Hall[T]) add(ring *atom.Pointer[Seat[T]], mark uint64) *Seat[T] {
	s := new(Seat[T])
	s.Mark.Store(mark)
	// This CAS publishes the seat to All.
	for s.older = h.newest.Load(); !h.newest.CAS(s.older, s); {
		s.older = h.newest.Load()
	}
	h.count.Add(1)
	if s.next.Store(s); ring.CAS(nil, s) {
		return s
	}
	for before := ring.Load(); ; {
		after := before.next.Load()
		if s.next.Store(after); before.next.CAS(after, s) {
			return s
		}
	}
}

// All iterates over the seats, vacant or not.
func (h *Hall[T]) All(yield func(*Seat[T]) bool) {
	for s := h.newest.Load(); s != nil && yield(s); {
		s = s.older
	}
}

// Len returns about how many seats there are.
func (h *Hall[T]) Len() int { return int(h.count.Load()) }
