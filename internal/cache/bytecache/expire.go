package bytecache

import (
	"math"
	"time"

	"github.com/quarry-alloc/quarry/internal/base/clock"
)

// Each bucket, and each shard, notes the first moment that begins after a deadline
// in it. So finding the expired entries takes time in proportion to their number, apart
// from a look at each shard's note.

// moment counts eighths of a second from the store's start, for 17 years.
type moment uint32

const (
	notDue     moment = 0
	momentSpan        = clock.Time(time.Second / 8)
)

func momentAfter(t clock.Time) moment { return moment(min(t/momentSpan+1, math.MaxUint32)) }

func (n moment) start() clock.Time {
	if n == notDue {
		return clock.Never
	}
	return clock.Time(n) * momentSpan
}

// mayHaveCome reports whether a deadline that is noted as n may have passed.
func (n moment) mayHaveCome(now clock.Time) bool { return n.start()-momentSpan <= now }

// before takes notDue to be the last of all.
func (n moment) before(other moment) bool { return n-1 < other-1 }

func (n *notes) expect(due moment) {
	if due.before(n.due) {
		n.due = due
	}
}

// expect has an entry in a locked shard looked at, by the moment that it is due.
func (s *Store) expect(sh *shard, bucket *notes, due moment) {
	bucket.expect(due)
	if due.before(moment(sh.due.Load())) {
		sh.due.Store(uint64(due))
		if !s.hasDeadlines.Load() {
			s.hasDeadlines.Store(true)
		}
		s.alarm.RingBy(due.start())
	}
}

// hasExpired reads the clock only for an entry that has a deadline.
func (s *Store) hasExpired(e entry) bool {
	return e.header()&mortal != 0 && e.deadline() <= s.alarm.Now()
}

// expireNext is expire for the next shard that has something due, of a few, by a writer that needs room.
// So nothing live is evicted while many shards have something that has expired.
func (w *writer) expireNext() bool {
	const few = 16
	s := w.store
	if !s.hasDeadlines.Load() {
		return false
	}
	now, next := s.alarm.Now(), int(s.expiring.Load())
	for range few {
		if next++; next >= len(s.shards) {
			next = 0
		}
		if moment(s.shards[next].due.Load()).mayHaveCome(now) {
			s.expiring.Store(int64(next))
			return w.expire(next, now)
		}
	}
	s.expiring.Store(int64(next))
	return false
}

// expire removes a shard's expired entries, and reports whether there were any.
func (w *writer) expire(i int, now clock.Time) (some bool) {
	s, sh := w.store, &w.store.shards[i]
	sh.Lock()
	defer sh.Unlock()
	t := table(s.tables[i].Load())
	var all notes
	for j := range t.buckets() {
		n := t.notes(j)
		if n.due.mayHaveCome(now) {
			n.due = notDue
			for k := range bucketSlots {
				e := slot(t.bucket(j).slot(k).Load()).entry()
				switch {
				case e == 0 || e.header()&mortal == 0:
				case e.deadline() > now:
					n.expect(momentAfter(e.deadline()))
				default:
					w.noteRemoval(e, true)
					w.remove(sh, t, s.hasher.of(e.key()), place{j, k})
					some = true
				}
			}
		}
		all.expect(n.due)
	}
	if sh.mortal != 0 {
		sh.due.Store(uint64(all.due))
	}
	w.shrinkAfterRemoval(i)
	return some
}
