package bytecache

import (
	"math"
	"time"

	"github.com/quarry-alloc/quarry/internal/base/clock"
)

// Each bucket, and each shard, notes a second that is no later than the first deadline
// in it. So finding the expired entries takes time in proportion to their number, apart
// from a look at each shard's note.

// second counts from 1 at the store's start.
type second uint32

const notDue second = 0

// secondOf returns the first second that begins after t.
func secondOf(t clock.Time) second {
	return second(min(t/clock.Time(time.Second)+1, math.MaxUint32))
}

func (n second) start() clock.Time {
	if n == notDue {
		return clock.Never
	}
	return clock.Time(n) * clock.Time(time.Second)
}

// before takes notDue to be the last of all.
func (n second) before(other second) bool { return n-1 < other-1 }

func (n *notes) expect(due second) {
	if due.before(n.due) {
		n.due = due
	}
}

// expect has an entry in a locked shard looked at, by the second that it is due.
func (s *Store) expect(sh *shard, bucket *notes, due second) {
	bucket.expect(due)
	if due.before(second(sh.due.Load())) {
		sh.due.Store(uint64(due))
		s.alarm.RingBy(due.start())
	}
}

// expire removes a shard's expired entries.
func (w *writer) expire(i int, now clock.Time) {
	s, sh := w.store, &w.store.shards[i]
	sh.Lock()
	defer sh.Unlock()
	t := table(s.tables[i].Load())
	var all notes
	for j := range t.buckets() {
		n := t.notes(j)
		if n.due.start() <= now {
			n.due = notDue
			for k := range bucketSlots {
				e := slot(t.bucket(j).slot(k).Load()).entry()
				switch {
				case e == 0 || e.header()&mortal == 0:
				case e.deadline() > now:
					n.expect(secondOf(e.deadline()))
				default:
					w.remove(sh, t, s.hasher.of(e.key()), place{j, k})
					w.expirations.AddOwned(1)
				}
			}
		}
		all.expect(n.due)
	}
	if sh.mortal != 0 {
		sh.due.Store(uint64(all.due))
	}
	w.shrinkAfterRemoval(i)
}
