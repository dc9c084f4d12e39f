package bytecache

import (
	"fmt"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/clock"
)

// A lower budget takes effect at once, and leaves the unused part below 0. Writes then evict only
// for themselves, so nothing grows, while fitBudget pays the debt off in steps.

// Budget returns the bytes that the store may use.
func (s *Store) Budget() int64 { return s.budget.Load() }

// spent returns the bytes that are charged or lent.
func (s *Store) spent() int64 { return s.Budget() - s.unused.Load() }

// HeapLimit returns the limit for the heap of a store with this budget. The constant
// allows for a partly used slab in nearly every size class.
func HeapLimit(budget int64) int64 { return budget + budget/32 + 3<<20 }

// storeBudget leaves the unused part to the caller.
func (s *Store) storeBudget(bytes int64) {
	share := bytes / int64(len(s.writers))
	s.loan.Store(min(share/512, 128<<10))
	s.largeSize.Store(min(share/16, 1<<30))
	if s.budget.Store(bytes); !s.config.NoEviction || bytes/8 > s.largest.Load() { // a map keeps its values, which must stay replaceable
		s.largest.Store(bytes / 8)
	}
}

// SetBudget changes the budget, and evicts to get under it. What Views keep it from evicting goes later.
func (s *Store) SetBudget(bytes int64) error {
	if err := s.changeBudget(bytes); err != nil {
		return err
	}
	if !s.fitBudget() {
		s.alarm.RingBy(clock.Soon)
	}
	return nil
}

func (s *Store) changeBudget(bytes int64) error {
	s.resizing.Lock()
	w := s.writer()
	if w != nil {
		defer w.done() // after the lock has gone, since it may tell the listener
	}
	defer s.resizing.Unlock()
	switch change := bytes - s.Budget(); {
	case w == nil:
		return api.ErrClosed
	case change >= 0 || !s.config.NoEviction:
		defer s.unused.Add(change)
	case !w.takeUnused(-change):
		return fmt.Errorf("%w: the cache has NoEviction set, and its entries take %d bytes, which is over %d", api.ErrOutOfMemory, s.Stats().Bytes, bytes)
	}
	var committed int64 // the heap is not to grow while it shrinks
	if s.config.Heap != nil {
		committed = s.config.Heap.Stats().Committed
	}
	s.limitHeap(max(HeapLimit(bytes), committed), bytes)
	s.storeBudget(bytes)
	return nil
}

// limitHeap is for a caller that holds resizing.
func (s *Store) limitHeap(limit, budget int64) {
	if s.heapLimit.Store(limit); s.config.Heap != nil {
		s.config.Heap.LimitCaches(mostCaches(budget))
		_ = s.config.Heap.SetLimit(limit + s.stretch) // it fails only once it is closed
	}
}

// mostCaches returns for how many Ps the heap keeps a cache. The bookkeeping of one takes up to about
// 100 KiB, which no limit counts.
func mostCaches(budget int64) int { return int(min(8+budget>>23, 1<<20)) }

// fitBudget brings the blocks, the pages and the heap's limit down to the budget, and reports false if
// readers keep it from that. It holds a writer for only a short step at a time.
func (s *Store) fitBudget() bool {
	if s.heapLimit.Load() == HeapLimit(s.Budget()) && (s.unused.Load() >= 0 || s.config.NoEviction) {
		return true
	}
	for progress := true; progress && s.unused.Load() < 0; {
		if !s.withWriter(func(w *writer) { progress = w.payDebt() }) {
			return true
		}
	}
	s.flushIdleWriters()
	if s.config.Heap != nil {
		s.release(s.slack())
	}
	s.resizing.Lock()
	defer s.resizing.Unlock()
	if s.unused.Load() < 0 {
		return false
	}
	s.limitHeap(HeapLimit(s.Budget()), s.Budget())
	return true
}

// payDebt evicts for a little of the debt, and reports whether it paid any.
func (w *writer) payDebt() bool {
	const step = 64 << 10
	s := w.store
	w.shrinking, w.spared, w.need = true, 0, 0
	w.readHazards()
	for want := min(-s.unused.Load(), step); w.credit < want && w.evictOne(); {
	}
	w.flush()
	w.shrinking = false
	w.judge.Forget() // time has passed with no chance of a hit
	paid := max(w.credit, 0)
	s.unused.Add(paid)
	w.credit -= paid
	return paid > 0
}
