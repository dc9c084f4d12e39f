package bytecache

import "github.com/quarry-alloc/quarry/internal/odds"

// hand is a writer's place in the lap that all of them make together. Each takes a whole
// shard at a time.
type hand struct {
	shard, bucket int
	inShard       bool
}

// victim is the lowest of the entries that the hand has passed. Its shard has been
// unlocked since, so the entry may be gone.
type victim struct {
	rank  odds.Rank
	shard int
	at    place
	entry entry
}

const (
	// A fresh entry outranks all others until the hand has made a whole lap since it was
	// written, so that the model cannot choose one before its writer has read it back.
	freshRank  odds.Rank = 1 << 63
	freshTicks           = 2

	// A writer teaches the model about twice in a lap, within these counts of evictions.
	shortestLesson, longestLesson = 256, 4096
)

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

// choose moves the hand past a sample of the entries, and returns the lowest.
func (w *writer) choose() victim {
	s, shards := w.store, len(w.store.shards)
	v := victim{rank: ^odds.Rank(0)}
	for left, taken := odds.Sample, 0; left > 0 && (w.hand.inShard || taken < shards); {
		if !w.hand.inShard {
			next := int(s.hand.Add(1) % uint64(shards))
			if next == 0 {
				s.now.Add(1)
			}
			w.hand = hand{shard: next, inShard: true}
			w.tally.Advance(1 / float64(shards))
			taken++
		}
		left -= w.sweep(&w.hand, left, &v)
	}
	// Other writers may have taken the few shards that have anything.
	for i := 0; v.entry == 0 && i < shards; i++ {
		w.sweep(&hand{shard: i}, 1, &v)
	}
	return v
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
			if rank := s.model.Rank(aged.history(), now) | w.tally.Shelter(aged.history()) | odds.Rank(aged&fresh); rank < v.rank {
				*v = victim{rank, h.shard, place{h.bucket, i}, aged.entry()}
			}
		}
	}
	h.inShard = h.bucket < t.buckets()
	sh.Unlock()
	return passed
}

const _ = uint(freshRank-odds.Rank(fresh)) + uint(odds.Rank(fresh)-freshRank) // they are the same bit

// age counts a slot that the hand passes, and returns what it becomes.
func (w *writer) age(s slot, now odds.Tick) slot {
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
	w.remove(sh, t, h, v.at)
	w.evictions.AddOwned(1)
	w.shrinkAfterEviction(v.shard)
	if w.unlearned++; w.unlearned >= min(max(int(sh.count)*len(s.shards)/(2*odds.Sample), shortestLesson), longestLesson) {
		hits, misses := s.reads()
		s.model.Learn(&w.tally, hits+misses)
		w.unlearned = 0
	}
	return true
}
