package bytecache

import (
	"time"

	"github.com/quarry-alloc/quarry/internal/alarm"
)

// tidyDelay is the least time from one tidying to the next.
const tidyDelay = 500 * time.Millisecond

// tidy is the alarm's chore. It removes expired entries, frees retired blocks, and packs a
// heap that has become sparse. It holds a writer only for a shard or a slab at a time.
func (s *Store) tidy() {
	s.chores.Lock()
	defer s.chores.Unlock()
	now, next := s.alarm.Now(), alarm.Never
	for i := range s.shards {
		due := &s.shards[i].due
		if second(due.Load()).start() <= now && !s.withWriter(func(w *writer) { w.expire(i, now) }) {
			return
		}
		next = min(next, second(due.Load()).start())
	}
	for i := range s.writers {
		s.writers[i].Lock()
		w := s.ifOpen(&s.writers[i])
		if w == nil {
			return
		}
		w.flush()
		w.done()
	}
	for more := s.config.Heap != nil; more && s.isSparse(); {
		more = false
		s.withWriter(func(w *writer) { more = w.packUntil(func() bool { return true }) })
	}
	if s.held.bytes.Load() != 0 {
		next = alarm.Soon
	}
	if s.closed.Load() == 0 {
		s.alarm.RingBy(next)
	}
}

// isSparse reports whether the pages in use are well over what the blocks need.
func (s *Store) isSparse() bool {
	spent := s.config.Budget - s.unused.Load()
	return s.pageBytes() > spent+spent/8+512<<10
}
