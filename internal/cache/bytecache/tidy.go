package bytecache

import (
	"time"

	"github.com/quarry-alloc/quarry/internal/base/clock"
)

// tidyDelay is the least time from one tidying to the next.
const tidyDelay = 500 * time.Millisecond

// tidy is the alarm's chore. It removes expired entries, frees retired blocks, and gives
// memory back. It holds a writer only for a shard or a slab at a time.
func (s *Store) tidy() {
	now, next := s.alarm.Now(), clock.Never
	for i := range s.shards {
		due := &s.shards[i].due
		if moment(due.Load()).start() <= now && !s.withWriter(func(w *writer) { w.expire(i, now) }) {
			return
		}
		next = min(next, moment(due.Load()).start())
	}
	if !s.fitBudget() {
		next = clock.Soon
	}
	s.chores.Lock() // not before, since the listener may call anything
	defer s.chores.Unlock()
	if !s.flushIdleWriters() {
		next = clock.Soon
	}
	if s.config.Heap != nil {
		s.release(s.spent()/16 + 256<<10)
	}
	if s.held.bytes.Load() != 0 {
		next = clock.Soon
	}
	if s.closed.Load() == 0 {
		s.alarm.RingBy(next)
	}
}

// release gives back the heap's memory, if that is over what the blocks need by more than spare. It takes
// the place of the heap's own sweep, which would split a huge page for each idle scrap.
func (s *Store) release(spare int64) {
	h := s.config.Heap
	excessive := func(bytes int64) bool { return bytes > s.spent()+spare }
	if !excessive(h.Stats().Committed) {
		return
	}
	h.Release() // the blocks in the Ps' caches would keep their slabs
	packed := false
	for more := true; more && excessive(s.pageBytes()); packed = packed || more {
		more = false
		s.withWriter(func(w *writer) { more = w.packUntil(func() bool { return true }) })
	}
	if packed {
		h.Release()
	}
}
