// Package hazard gives a goroutine a record to itself, in which it tells others what it is using:
// a hazard pointer, or an epoch.
//
// Each P has a ring of records, and a goroutine claims one from the ring of the P that
// it is on. So a record's cache line stays with one core, yet its holder may block or
// move to another P. A ring grows when its records are taken, and never shrinks.
//
// A claim is a CAS, which later atomic loads cannot overtake. So if a goroutine changes a
// shared word and then finds a record vacant, that record's next holder sees the change.
package hazard

import (
	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/inline"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/percpu"
)

const rings = 256 // Ps beyond this share

// Record is a T that belongs to whoever has claimed it.
type Record[T any] struct {
	_ [mem.CacheLine]byte
	// Mark is 0 while the record is vacant. Its holder may change it to any other value.
	Mark atom.Word
	Own  T
	_    [mem.CacheLine]byte

	next  atom.Pointer[Record[T]] // in its ring
	older *Record[T]              // in the list
}

// Vacate gives the record up.
func (s *Record[T]) Vacate() { s.Mark.Release(0) }

// List is a set of records. The zero value is ready for use.
type List[T any] struct {
	usual  [rings]atom.Pointer[Record[T]] // where each P last found one vacant
	newest atom.Pointer[Record[T]]
	count  atom.Count
}

// Claim returns a record with its mark set to mark, which is not 0. It never waits.
func (h *List[T]) Claim(mark uint64) (s *Record[T]) {
	inline.Do(func() {
		p := percpu.Pin()
		percpu.Unpin()
		ring := &h.usual[p%rings]
		// ABA cannot hurt, here or in search: any vacant record will do.
		if s = ring.Load(); s == nil || !s.Mark.CAS(0, mark) {
			s = h.search(ring, mark)
		}
	})
	return s
}

// search goes once round a ring. If all are taken, it adds an eighth more, so that such
// searches are rare.
func (h *List[T]) search(ring *atom.Pointer[Record[T]], mark uint64) *Record[T] {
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

// add makes a record with a mark, after the ring's usual one.
// Seats are never removed, which rules out ABA.
func (h *List[T]) add(ring *atom.Pointer[Record[T]], mark uint64) *Record[T] {
	s := new(Record[T])
	s.Mark.Store(mark)
	// This CAS publishes the record to All.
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

// All iterates over the records, vacant or not.
func (h *List[T]) All(yield func(*Record[T]) bool) {
	for s := h.newest.Load(); s != nil && yield(s); {
		s = s.older
	}
}

// Len returns about how many records there are.
func (h *List[T]) Len() int { return int(h.count.Load()) }
