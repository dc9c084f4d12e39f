package bytecache

import (
	"fmt"
	"math"
	"time"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/clock"
)

// largest returns the length of the longest key, and of the longest value.
func (s *Store) largest() int { return int(min(s.config.Budget/8, math.MaxInt/4)) }

// Set stores a copy of key and value. If they come from a load, that is not nil.
func (s *Store) Set(key string, value []byte, ttl time.Duration, from *Load) error {
	switch largest := s.largest(); {
	case len(value) > largest:
		return fmt.Errorf("%w: the value has %d bytes, and the most is %d, an eighth of MaxBytes", ErrTooLarge, len(value), largest)
	case len(key) > largest:
		return fmt.Errorf("%w: the key has %d bytes, and the most is %d, an eighth of MaxBytes", ErrTooLarge, len(key), largest)
	case ttl < 0:
		return fmt.Errorf("cache: the ttl is %v, which is negative; 0 means none", ttl)
	}
	head := headerFor(len(key), len(value), ttl != 0)
	size := head.prefix() + len(key) + len(value)
	if size > s.largeSize { // or those under way could take the whole budget between them
		s.large.Lock()
		defer s.large.Unlock()
	}
	w := s.writer()
	if w == nil {
		return api.ErrClosed
	}
	defer w.done()

	h := s.hasher.of(key)
	w.spared = h
	b, err := w.allocate(size, 0)
	if err != nil {
		return err
	}
	e := entry(b.addr)
	if e.fill(head, key, value); ttl != 0 {
		e.setDeadline(s.alarm.Now().Add(ttl))
	}
	s.beforeChange()
	for {
		switch w.publish(h, key, e, from) {
		case stored:
			return nil
		case tableFull:
			if err = w.grow(h.shard(len(s.shards))); err == nil {
				continue
			}
		}
		w.discard(b)
		return err
	}
}

type outcome int

const (
	stored outcome = iota
	tableFull
	overtaken // the entry is from a load, and the key has changed since that began
)

// publish puts e in the index.
func (w *writer) publish(h hash, key string, e entry, from *Load) outcome {
	s := w.store
	i := h.shard(len(s.shards))
	sh := &s.shards[i]
	sh.Lock()
	defer sh.Unlock()
	t := table(s.tables[i].Load())
	at, present := t.findKey(h, key)
	switch {
	case from != nil && from.overtaken:
		return overtaken
	case !present && int(sh.count) >= t.room():
		return tableFull
	}
	sh.overtake(key)
	if present {
		old := slot(t.at(at).Load())
		t.at(at).Store(uint64(old.withEntry(e) | wanted | fresh))
		w.retireEntry(sh, old.entry())
	} else {
		w.tally.Add(int64(e.size()), s.config.Budget)
		history := t.recall(h.position(), &w.tally, s.tick())
		at = t.insert(h, fresh.withEntry(e).withHistory(history))
		sh.count++
		w.entries.AddOwned(1)
	}
	if deadline := e.deadline(); e.header()&mortal != 0 {
		sh.mortal++
		s.expect(sh, t.notes(at.bucket), secondOf(deadline))
	}
	return stored
}

// remove takes the entry with this hash and place out of a locked shard.
func (w *writer) remove(sh *shard, t table, h hash, at place) {
	e := slot(t.at(at).Load()).entry()
	t.remove(h, at)
	sh.count--
	w.entries.AddOwned(-1)
	w.retireEntry(sh, e)
}

func (w *writer) retireEntry(sh *shard, e entry) {
	if e.header()&mortal != 0 {
		if sh.mortal--; sh.mortal == 0 {
			sh.due.Store(uint64(notDue))
		}
	}
	w.retire(w.store.entryBlock(e))
}

// Delete removes key, and reports whether it had a value that had not expired.
func (s *Store) Delete(key string) (live bool) {
	w := s.writer()
	if w == nil {
		return false
	}
	defer w.done()
	h := s.hasher.of(key)
	i := h.shard(len(s.shards))
	sh := &s.shards[i]
	s.beforeChange()
	sh.Lock()
	defer sh.Unlock()
	sh.overtake(key)
	t := table(s.tables[i].Load())
	at, present := t.findKey(h, key)
	if !present {
		return false
	}
	deadline := slot(t.at(at).Load()).entry().deadline()
	w.remove(sh, t, h, at)
	// The clock is read last: until the removal, a reader could find the key expired.
	if live = deadline == clock.Never || s.alarm.Now() < deadline; !live {
		w.expirations.AddOwned(1)
	}
	w.shrinkAfterRemoval(i)
	return live
}

// Clear removes every key, a shard at a time.
func (s *Store) Clear() {
	s.beforeChange()
	for i := 0; i < len(s.shards) && s.withWriter(func(w *writer) { w.clear(i) }); {
		i++
	}
}

func (w *writer) clear(i int) {
	sh := &w.store.shards[i]
	sh.Lock()
	defer sh.Unlock()
	sh.overtakeAll()
	t := table(w.store.tables[i].Load())
	if t == 0 {
		return
	}
	w.store.tables[i].Store(0)
	for _, s := range t.slots {
		w.retireEntry(sh, s.entry())
	}
	w.entries.AddOwned(-int64(sh.count))
	sh.count = 0
	w.retire(w.store.tableBlock(t))
}
