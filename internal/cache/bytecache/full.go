package bytecache

import (
	"fmt"

	"github.com/quarry-alloc/quarry/api"
)

// A store with NoEviction set refuses a write that its budget has no room for. One that replaces a value
// needs room only for what it adds: for a moment it overdraws the budget by the old value, and if it must, the
// heap's limit too. A table that has no room to grow is filled further, and when it is quite full,
// grows on a debt that later writes wait for.

// reserveGrowth is reserve for such a store.
func (r *roomSearch) reserveGrowth(w *writer) bool {
	s, growth := w.store, int64(r.need)
	r.refusal, r.overdraws = nil, false
	if w.afford(growth) || r.insists {
		return true
	}
	w.flush()
	s.gatherCredit()
	fits := func() bool { // the old value may itself expire meanwhile
		if growth = int64(r.need); r.replaces {
			growth -= int64(w.sparedBlock().cost)
		}
		return growth <= 0 || w.afford(growth)
	}
	r.viewed = s.held.bytes.Load()
	if !fits() && !w.expireUntil(fits) {
		left := w.credit + s.unused.Load()
		r.viewed = max(r.viewed, s.held.bytes.Load()) // a block is counted as held before its debt shows
		r.full = left+r.viewed < growth               // so there is no point in waiting for readers
		return r.spares && left-growth > -s.Budget()/64
	}
	r.overdraws = growth < int64(r.need)
	return r.viewed <= s.Budget()/8 || w.afford(int64(r.need))
}

// afford borrows what the writer lacks of so much credit, or nothing, and reports whether it has it. Its own
// credit goes first to any debt of the store's.
func (w *writer) afford(bytes int64) bool {
	s := w.store
	for {
		unused := s.unused.Load()
		if unused < 0 {
			s.unused.Add(w.credit)
			w.credit, unused = 0, s.unused.Load()
		}
		if w.credit >= bytes || w.credit+unused < bytes {
			return w.credit >= bytes
		}
		// The CAS publishes the loan. ABA cannot hurt: the new value depends on the old value alone.
		if loan := min(bytes-w.credit+s.loan.Load(), unused); s.unused.CAS(unused, unused-loan) {
			w.credit += loan
			s.noteFilling()
		}
	}
}

// gatherCredit takes back what has been lent to the writers that nobody holds.
func (s *Store) gatherCredit() {
	for i := range s.writers {
		if w := &s.writers[i]; w.TryLock() && s.ifOpen(w) != nil {
			w.flush()
			s.unused.Add(w.credit)
			w.credit = 0
			w.Unlock()
		}
	}
}

// expireUntil removes expired entries, a shard at a time, and reports whether they came to enough.
func (w *writer) expireUntil(enough func() bool) bool {
	s := w.store
	if !s.hasDeadlines.Load() {
		return false
	}
	now := s.alarm.Now()
	for i := range s.shards {
		if moment(s.shards[i].due.Load()).mayHaveCome(now) && w.expire(i, now) && enough() {
			return true
		}
	}
	return false
}

func (s *Store) errFull(need int) error {
	return fmt.Errorf("%w: the cache has NoEviction set, and no room for %d more bytes under its MaxBytes of %d", api.ErrOutOfMemory, need, s.Budget())
}

// takeUnused takes bytes out of the budget, unless they are in use.
func (w *writer) takeUnused(bytes int64) bool {
	w.flush()
	w.store.gatherCredit()
	if !w.afford(bytes) && !w.expireUntil(func() bool { return w.afford(bytes) }) {
		return false
	}
	w.credit -= bytes
	return true
}

// stretchHeap changes by how much the heap's limit is raised for writes that overdraw.
func (s *Store) stretchHeap(by int64) {
	s.resizing.Lock()
	defer s.resizing.Unlock()
	s.stretch += by
	s.limitHeap(s.heapLimit.Load(), s.Budget())
}
