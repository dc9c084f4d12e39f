// Package hazard gives a goroutine a record to itself, in which it tells others what it is using:
// a hazard pointer, or an epoch.
//
// Each P has a ring of records, and a goroutine claims one from the ring of the P that
// it is on. So a record's cache line stays with one core, yet its holder may block or
// move to another P. A ring grows to a few records, and further claims spill over: see spill.go.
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

const (
	rings    = 256 // Ps beyond this share
	ringSize = 8
)

// Record is a T that belongs to whoever has claimed it.
type Record[T any] struct {
	_ [mem.CacheLine]byte
	// Mark is 0 while the record is vacant. Its holder may change it to any other value.
	Mark atom.Word
	tier *tier[T] // nil in a ring
	Own  T
	_    [mem.CacheLine]byte

	next  atom.Pointer[Record[T]] // in its ring
	older *Record[T]              // in the list
}

// Vacate gives the record up.
func (s *Record[T]) Vacate() {
	if s.Mark.Release(0); s.tier != nil {
		s.tier.count(-1)
	}
}

// TryClaim claims this very record if it is vacant, and reports whether it was.
func (s *Record[T]) TryClaim(mark uint64) bool {
	if s.tier == nil {
		return s.Mark.CAS(0, mark)
	}
	if s.Mark.Load() != 0 {
		return false
	}
	s.tier.count(1)
	claimed := s.Mark.CAS(0, mark)
	if !claimed {
		s.tier.count(-1)
	}
	return claimed
}

// List is a set of records. The zero value is ready for use.
type List[T any] struct {
	usual  [rings]atom.Pointer[Record[T]] // where each P last found one vacant
	newest atom.Pointer[Record[T]]
	count  atom.Count // of the records in rings

	spilled atom.Count // spills at or beyond this index are nil
	spills  [rings]atom.Pointer[spill[T]]
}

// Claim returns a record with its mark set to mark, which is not 0. It never waits.
func (h *List[T]) Claim(mark uint64) (s *Record[T]) {
	inline.Do(func() {
		p := percpu.Pin()
		percpu.Unpin()
		ring := &h.usual[p%rings]
		// ABA cannot hurt, here or in search: any vacant record will do.
		if s = ring.Load(); s == nil || !s.Mark.CAS(0, mark) {
			s = h.search(p%rings, mark)
		}
	})
	return s
}

// search goes once round a ring, and then looks elsewhere.
func (h *List[T]) search(p mem.P, mark uint64) *Record[T] {
	ring := &h.usual[p]
	first, taken := ring.Load(), 0
	for s := first; s != nil && (s != first || taken == 0); s, taken = s.next.Load(), taken+1 {
		if s.Mark.Load() == 0 && s.Mark.CAS(0, mark) {
			ring.Store(s)
			return s
		}
	}
	if taken >= ringSize {
		return h.spillOf(p).claim(mark)
	}
	s := h.add(ring, mark)
	ring.Store(s)
	return s
}

// add makes a record with a mark, after the ring's usual one.
// Records are never removed, which rules out ABA.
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
func (h *List[T]) All(yield func(*Record[T]) bool) { h.walk(true, yield) }

// Claimed iterates over the records that are claimed throughout, and over some others.
func (h *List[T]) Claimed(yield func(*Record[T]) bool) { h.walk(false, yield) }

// Usual iterates over the records of the rings, which serve all claims but those of a burst.
func (h *List[T]) Usual(yield func(*Record[T]) bool) {
	for s := h.newest.Load(); s != nil && yield(s); {
		s = s.older
	}
}

func (h *List[T]) walk(idleToo bool, yield func(*Record[T]) bool) {
	for s := range h.Usual {
		if !yield(s) {
			return
		}
	}
	h.tiers(idleToo, func(t *tier[T]) bool {
		for i := range t.records {
			if !yield(&t.records[i]) {
				return false
			}
		}
		return true
	})
}

// Len returns about how many records Claimed would yield.
func (h *List[T]) Len() int {
	n := int(h.count.Load())
	h.tiers(false, func(t *tier[T]) bool {
		n += len(t.records)
		return true
	})
	return n
}
