package bytecache

import "github.com/quarry-alloc/quarry/internal/cache/eviction"

// hand is a writer's place in the lap that all of them make together. Each takes a whole
// shard at a time.
type hand struct {
	shard, bucket int
	inShard       bool
	turn          uint64 // the store's count of shards when it took this one
	early         bool   // in the first lap after a filling
}

// victim is the lowest of the entries that the hand has passed. Its shard has been
// unlocked since, so the entry may be gone.
type victim struct {
	rank  eviction.Rank
	shard int
	at    place
	entry entry
}

const (
	// A fresh entry outranks all others until the hand has made a whole lap since it was
	// written, so that the model cannot choose one before its writer has read it back.
	freshRank  eviction.Rank = 1 << 63
	freshTicks               = 2

	// A writer teaches the model about twice in a lap, within these counts of evictions.
	shortestLesson, longestLesson = 256, 4096
)

// noteFilling moves time on while there is room, and the hand stands still: a tick for each
// part of the budget that is newly spent, as if it had been found by evicting.
func (s *Store) noteFilling() {
	spent := (s.config.Budget - s.unused.Load()) * eviction.Sample / s.config.Budget
	// One eviction can free a quarter of the budget, which is not a new filling. The CAS picks
	// one writer to count; after ABA, two may.
	switch most := s.filled.Load(); {
	case spent > most && s.filled.CAS(most, spent):
		s.now.Add(uint64(spent - most))
		s.timely.Store(s.hand.Load() + uint64(len(s.shards)) + 1)
	case spent < most-eviction.Sample/4:
		s.filled.CAS(most, spent)
	}
}

// evictOne evicts an entry, and reports false if there is none to evict.
func (w *writer) evictOne() bool {
	for {
		v := w.choose()
		if v.entry == 0 {
			return false
		}
		if w.evict(v) { // if not, another writer has made progress
			return true
		}
	}
}

// sampleSize returns how many entries to choose the next victim from. Where large entries
// replace large ones, it is larger in proportion. Otherwise they would be too rare for a sample
// to hold one, and would displace small ones that are worth more.
func (w *writer) sampleSize() int {
	usual := w.store.config.Budget / max(w.population, 1)
	return eviction.Sample * int(max(min(w.need, w.lastFreed)/max(usual, 1), 1))
}

// choose moves the hand past a sample of the entries, and returns the lowest.
func (w *writer) choose() victim {
	s, shards := w.store, len(w.store.shards)
	v := victim{rank: ^eviction.Rank(0)}
	for left, taken := w.sampleSize(), 0; left > 0 && (w.hand.inShard || taken < shards); {
		if !w.hand.inShard {
			w.takeShard()
			if taken++; taken == 1 {
				w.population = s.Len()
			}
		}
		left -= w.sweep(&w.hand, left, &v)
	}
	// Other writers may have taken the few shards that have anything.
	for i := 0; v.entry == 0 && i < shards; i++ {
		w.sweep(&hand{shard: i}, 1, &v)
	}
	return v
}

func (w *writer) takeShard() {
	s, shards := w.store, uint64(len(w.store.shards))
	next := s.hand.Add(1)
	if next%shards == 0 {
		s.now.Add(1)
	}
	// The hits of an early lap came at any time since the hand last moved, so they say little.
	// Nor does what this writer saw before the whole cache was replaced.
	if w.hand.early || next-w.hand.turn > eviction.Sample*shards {
		w.tally.Forget()
	}
	w.hand = hand{shard: int(next % shards), inShard: true, turn: next, early: next < s.timely.Load()}
	w.tally.Advance(1 / float64(shards))
}

// sweep moves a hand on through its shard, until it has passed enough entries. It returns
// how many it passed.
func (w *writer) sweep(h *hand, enough int, v *victim) (passed int) {
	s := w.store
	if s.tables[h.shard].Load() == 0 {
		h.inShard = false
		return 0
	}
	sh := &s.shards[h.shard]
	sh.Lock()
	// No stamp in the shard is later than a tick that is read under its lock.
	t, now := table(s.tables[h.shard].Load()), s.tick()
	spares := h.shard == w.spared.shard(len(s.shards))
	for ; h.bucket < t.buckets() && passed < enough; h.bucket++ {
		b := t.bucket(h.bucket)
		t.notes(h.bucket).passGhosts(&w.tally, now)
		for i := range bucketSlots {
			old := slot(b.slot(i).Load())
			if old == 0 {
				continue
			}
			aged := w.age(old, now)
			if aged != old {
				b.slot(i).Release(uint64(aged))
			}
			if spares && control(b.control.Load()).tag(i) == w.spared.tag() {
				continue
			}
			passed++
			if rank := s.model.Rank(aged.history(), now) | w.tally.Shelter(aged.history()) | eviction.Rank(aged&fresh); rank < v.rank {
				*v = victim{rank, h.shard, place{h.bucket, i}, aged.entry()}
			}
		}
	}
	h.inShard = h.bucket < t.buckets()
	sh.Unlock()
	return passed
}

const _ = uint(freshRank-eviction.Rank(fresh)) + uint(eviction.Rank(fresh)-freshRank) // they are the same bit

// age counts a slot that the hand passes, and returns what it becomes.
func (w *writer) age(s slot, now eviction.Tick) slot {
	history := s.history()
	if s&wanted != 0 {
		return s.withHistory(w.tally.Hit(history, now)) &^ wanted
	}
	w.tally.Pass(history, now, 1)
	if history.Age(now) < freshTicks {
		return s
	}
	return s.withHistory(history.Kept(now)) &^ fresh
}

// evict removes v, if it is still there.
func (w *writer) evict(v victim) bool {
	s, sh := w.store, &w.store.shards[v.shard]
	sh.Lock()
	defer sh.Unlock()
	t := table(s.tables[v.shard].Load())
	if v.at.bucket >= t.buckets() {
		return false
	}
	found := slot(t.at(v.at).Load())
	if found.entry() != v.entry {
		return false
	}
	h := s.hasher.of(found.entry().key())
	if h == w.spared { // its address has been used again
		return false
	}
	s.beforeChange()
	t.remember(ghostOf(h.position(), found.history()), &s.model, s.tick())
	w.lastFreed = int64(found.entry().size())
	w.remove(sh, t, h, v.at)
	w.evictions.AddOwned(1)
	w.shrinkAfterEviction(v.shard)
	if w.unlearned++; !w.hand.early && w.unlearned >= min(max(int(w.population/(2*eviction.Sample)), shortestLesson), longestLesson) {
		hits, misses := s.reads()
		s.model.Learn(&w.tally, hits+misses)
		w.unlearned = 0
	}
	return true
}
