package bytecache

import (
	"fmt"
	"math"
	"time"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/clock"
	"github.com/quarry-alloc/quarry/internal/cache/eviction"
)

// Largest returns the length of the longest key, and of the longest value.
func (s *Store) Largest() int { return int(min(s.largest.Load(), math.MaxInt/4)) }

// check returns the deadline of a write whose arguments are valid.
func (s *Store) check(keyLen, valueLen int, ttl time.Duration) (clock.Time, error) {
	switch largest := s.Largest(); {
	case valueLen > largest:
		return 0, fmt.Errorf("%w: the value has %d bytes, and the most is %d, an eighth of MaxBytes", ErrTooLarge, valueLen, largest)
	case keyLen > largest:
		return 0, fmt.Errorf("%w: the key has %d bytes, and the most is %d, an eighth of MaxBytes", ErrTooLarge, keyLen, largest)
	case ttl == KeepTTL:
		return 0, errKeepTTL
	case ttl < 0:
		return 0, fmt.Errorf("cache: the ttl is %v, which is negative; 0 means none", ttl)
	case ttl == 0:
		return clock.Never, nil
	}
	return s.alarm.Now().Add(ttl), nil
}

// terms are the conditions of a write. The zero value has none.
type terms struct {
	load *Load // that it comes from, which must not have been overtaken

	// If exact is set, the key's live entry must be over, which the caller names, or none if that is 0.
	exact bool
	over  entry

	restoring bool // it evicts nothing, and leaves the key's loads alone
	heat      eviction.Heat
	squeeze   bool // the table may be fuller than is good for it
}

// Set stores a copy of key and value. If they come from a load, that is not nil.
func (s *Store) Set(key string, value []byte, ttl time.Duration, from *Load) error {
	deadline, err := s.check(len(key), len(value), ttl)
	if err == nil {
		_, err = s.write(key, value, deadline, terms{load: from})
	}
	return err
}

// Prefetch starts to load what a write of key will need.
func (s *Store) Prefetch(key string) { s.prefetch(s.hasher.of(key)) }

func (s *Store) prefetch(h hash) { table(s.tables[h.shard(len(s.tables))].Load()).prefetch(h) }

// write reports whether the terms were met, and the entry stored. While Views keep it from finding
// room it waits a little, and holds nothing meanwhile.
func (s *Store) write(key string, value []byte, deadline clock.Time, on terms) (bool, error) {
	h := s.hasher.of(key)
	s.prefetch(h)
	var room roomSearch
	met, err := s.try(h, key, value, deadline, on, &room)
	if err != errNoRoom { //nolint:errorlint // it is never wrapped
		return met, err
	}
	return s.persist(h, key, value, deadline, on, &room)
}

// persist goes on with a write whose first try has found no room.
func (s *Store) persist(h hash, key string, value []byte, deadline clock.Time, on terms, room *roomSearch) (bool, error) {
	for met, err := false, errNoRoom; ; met, err = s.try(h, key, value, deadline, on, room) {
		switch {
		case err != errNoRoom: //nolint:errorlint // it is never wrapped
			return met, err
		case s.isOutdated(key, on): // the entry that it names may be what keeps others out
			return false, nil
		case room.full:
			return false, s.errFull(room.need)
		case room.overdraws && room.refusal != nil && !room.stretched:
			room.stretched = true
			by := 2*int64(room.need) + s.held.bytes.Load() + s.slack()
			s.stretchHeap(by)
			defer s.stretchHeap(-by)
		case !room.patience.Pause():
			return false, room.failure()
		}
	}
}

func (s *Store) try(h hash, key string, value []byte, deadline clock.Time, on terms, room *roomSearch) (bool, error) {
	w := s.writerFor(len(key) + len(value))
	if w == nil {
		return false, api.ErrClosed
	}
	defer w.done()
	if w.large && s.isOutdated(key, on) { // it would evict much for nothing
		return false, nil
	}
	return w.put(h, key, value, deadline, on, room)
}

// put is one try at a write.
func (w *writer) put(h hash, key string, value []byte, deadline clock.Time, on terms, room *roomSearch) (bool, error) {
	s := w.store
	head := headerFor(len(key), len(value), deadline != clock.Never)
	w.spared, room.replaces, room.insists = h, true, false
	b, err := w.allocate(head.prefix()+len(key)+len(value), 0, room)
	if err != nil {
		return false, err
	}
	e := entry(b.addr)
	if e.fill(head, key, value); head&mortal != 0 {
		e.setDeadline(deadline)
	}
	s.beforeChange()
	for {
		switch w.publish(h, key, e, on) {
		case stored:
			return true, nil
		case tableFull:
			room.replaces, room.insists = false, on.squeeze
			if err = w.grow(h.shard(len(s.shards)), room); err == nil {
				continue
			} else if s.config.NoEviction && !on.squeeze { // room that a deletion has freed must serve any key
				on.squeeze, room.full = true, false
				continue
			}
		}
		w.discard(b)
		return false, err
	}
}

type outcome int

const (
	stored outcome = iota
	tableFull
	overtaken // the terms are not met
)

// publish puts e in the index.
func (w *writer) publish(h hash, key string, e entry, on terms) outcome {
	s := w.store
	i := h.shard(len(s.shards))
	sh := &s.shards[i]
	sh.Lock()
	defer sh.Unlock()
	t := table(s.tables[i].Load())
	at, present := t.findKey(h, key)
	switch {
	case on.load != nil && on.load.overtaken:
		return overtaken
	case present:
		if !w.replace(sh, t, at, e, on) {
			return overtaken
		}
	case on.over != 0:
		return overtaken
	case int(sh.count) >= t.room() && (!on.squeeze || int(sh.count) >= t.buckets()*(4*bucketSlots-1)/4):
		return tableFull
	default:
		at = t.insert(h, w.arrive(t, h, e, on))
		sh.count++
		w.entries.AddOwned(1)
	}
	switch {
	case on.restoring:
	case on.load != nil && on.load.abandoned: // one that began later may have a newer value
		older := false // the list has the newest first
		sh.overtakeIf(func(l *Load) bool {
			older = older || l == on.load
			return older && l.Key == key
		})
	default:
		sh.overtake(key)
	}
	if e.header()&mortal != 0 {
		sh.mortal++
		s.expect(sh, t.notes(at.bucket), momentAfter(e.deadline()))
	}
	return stored
}

// replace puts e in the place of its key's entry, unless the terms forbid that.
func (w *writer) replace(sh *shard, t table, at place, e entry, on terms) bool {
	old := slot(t.at(at).Load())
	live := old.entry()
	if w.store.hasExpired(live) {
		live = 0
	}
	if on.exact && live != on.over {
		return false
	}
	// A write is a use. It is counted now, and not by the hand, so that the entry is fresh from now.
	history, now := old.history(), w.store.tick()
	if old&wanted != 0 || history.Age(now) != 0 {
		history = w.judge.Hit(history, now)
	}
	// The CAS publishes e, unless a reader has missed the old entry since the clock was read. Only
	// readers change the slot meanwhile, each bit once, which rules out ABA.
	for !t.at(at).CAS(uint64(old), uint64((old&owed | fresh).withEntry(e).withHistory(history))) {
		if old = slot(t.at(at).Load()); old&lapsed != 0 && on.over != 0 {
			return false
		}
	}
	if live == 0 {
		w.noteRemoval(old.entry(), true)
	}
	w.retireEntry(sh, old.entry())
	return true
}

// arrive returns the slot for a key that is being added.
func (w *writer) arrive(t table, h hash, e entry, on terms) slot {
	s := w.store
	if on.restoring {
		return slot(e).withHistory(eviction.Warm(on.heat, s.tick()))
	}
	size := int64(e.size())
	w.judge.Add(size, s.Budget())
	w.arrivedBytes += size
	return fresh.withEntry(e).withHistory(w.recall(t, h.position(), s.tick()))
}
