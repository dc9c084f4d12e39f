package bytecache

import (
	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/cache/eviction"
)

// hand is a writer's place in the lap that all of them make together. Each takes a whole
// shard at a time.
type hand struct {
	shard, bucket int
	inShard       bool
	turn          uint64 // the store's count of shards when it took this one
	early         bool   // in the first lap after a filling
}

// victim is one of the lowest entries that the hand has passed. Its shard has been
// unlocked since, so it is evicted only if its slot is still as it was.
type victim struct {
	rank  eviction.Rank
	slot  slot
	shard int
	at    place
}

// victims are chosen several at a time. The lowest few of a large sample are better than the lowest
// of each of as many small ones, and their cache misses overlap.
type victims struct {
	list     [mostVictims]victim // the highest first
	n, wants int
	bar      eviction.Rank // that another must be under
}

const (
	mostVictims = 8

	// A fresh entry outranks all others until the hand has made a whole lap since it was
	// written, so that the model cannot choose one before its writer has read it back.
	freshTicks = 2

	// A writer teaches the model about twice in a lap, within these counts of evictions.
	shortestLesson, longestLesson = 256, 4096
)

func (vs *victims) add(v victim) {
	i := 0
	if vs.n < vs.wants {
		for i, vs.n = vs.n, vs.n+1; i > 0 && vs.list[i-1].rank < v.rank; i-- {
			vs.list[i] = vs.list[i-1]
		}
	} else {
		for ; i+1 < vs.n && vs.list[i+1].rank > v.rank; i++ {
			vs.list[i] = vs.list[i+1]
		}
	}
	if vs.list[i] = v; vs.n == vs.wants {
		vs.bar = vs.list[0].rank
	}
}

// noteFilling moves time on while there is room, and the hand stands still: a tick for each
// part of the budget that is newly spent, as if it had been found by evicting.
func (s *Store) noteFilling() {
	spent := s.spent() * eviction.Sample / s.Budget()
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

// evictOne removes an entry, or some that have expired, and reports false if there is none to remove.
func (w *writer) evictOne() bool {
	for vs := &w.victims; ; {
		if vs.n == 0 {
			if w.expireNext() {
				return true
			} else if w.store.config.NoEviction {
				return false
			} else if w.choose(); vs.n == 0 {
				return false
			}
		}
		if vs.n--; w.evict(vs.list[vs.n]) { // if not, another call has made progress
			return true
		}
	}
}

// sampleSize returns how many victims to choose, among how many entries, and how many more to look at if
// those are all sheltered. Large entries are too rare for a usual sample to hold one, and would displace
// small ones that are worth more. So where large entries replace large ones, it is larger in proportion.
func (w *writer) sampleSize() (victims, entries, more int) {
	usual := max(w.store.Budget()/max(w.population, 1), 1)
	more = 3 * int((w.need+usual/2)/usual) * eviction.Sample
	if times := int(min(w.need, w.lastFreed) / usual); times > 1 {
		return 1, times * eviction.Sample, more
	}
	// A small cache would have turned over too far before they had all gone.
	victims = int(min(1+w.population/(64*eviction.Sample), mostVictims))
	return victims, victims * eviction.Sample, more
}

// choose moves the hand past a sample of the entries, and makes the lowest the victims.
func (w *writer) choose() {
	s, shards, vs := w.store, len(w.store.shards), &w.victims
	wants, left, more := w.sampleSize()
	vs.wants, vs.bar = wants, eviction.Highest
	for taken := 0; w.hand.inShard || taken < shards; {
		if !w.hand.inShard {
			w.takeShard()
			if taken++; taken == 1 {
				w.population = s.Len()
			}
		}
		if left -= w.sweep(&w.hand, left); left > 0 {
			continue
		} else if more <= 0 || vs.n > 0 && vs.list[vs.n-1].rank.Shelter() == 0 {
			break
		}
		left, more = more, 0
	}
	if vs.n > 0 && vs.list[vs.n-1].rank.Shelter() != 0 {
		w.need = 0 // one look further is enough for a write
	}
	// Other writers may have taken the few shards that have anything.
	for i := 0; vs.n == 0 && i < shards; i++ {
		w.sweep(&hand{shard: i}, 1)
	}
	// If the sample had too few that are not sheltered, the next may have more.
	for vs.n > 1 && vs.list[0].rank.Shelter() != vs.list[vs.n-1].rank.Shelter() {
		vs.n = copy(vs.list[:], vs.list[1:vs.n])
	}
	for _, v := range vs.list[:vs.n] {
		mem.Prefetch(mem.Addr(v.slot.entry()), 3*mem.CacheLine) // the rest is for the block's next user
	}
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
		w.judge.Forget()
	}
	w.hand = hand{shard: int(next % shards), inShard: true, turn: next, early: next < s.timely.Load()}
	w.judge.Advance(1 / float64(shards))
}

// sweep moves a hand on through its shard, until it has passed enough entries and has a victim. It
// returns how many it passed.
func (w *writer) sweep(h *hand, enough int) (passed int) {
	s, vs := w.store, &w.victims
	if s.tables[h.shard].Load() == 0 {
		h.inShard = false
		return 0
	}
	sh := &s.shards[h.shard]
	sh.Lock()
	// No stamp in the shard is later than a tick that is read under its lock.
	t, now := table(s.tables[h.shard].Load()), s.tick()
	w.judge.Prepare(&s.model, now, w.shrinking, h.early)
	for spares := h.shard == w.spared.shard(len(s.shards)); h.bucket < t.buckets() && (passed < enough || vs.n == 0); h.bucket++ {
		b := t.bucket(h.bucket)
		c := control(b.control.Load())
		t.notes(h.bucket).passGhosts(&w.judge.Tally, now)
		occupied := c.occupied()
		passed += occupied.count()
		for m := occupied & matches(w.judge.Sift(b.words(), bucketSlots-occupied.count(), vs.bar)); m != 0; m = m.rest() {
			found, rank := w.age(b.slot(m.first()), now)
			// Evicting what a reader names would free nothing.
			if rank < vs.bar && (!spares || c.tag(m.first()) != w.spared.tag()) && (len(w.named) == 0 || !w.isNamed(mem.Addr(found.entry()))) {
				vs.add(victim{rank, found, h.shard, place{h.bucket, m.first()}})
			}
		}
	}
	if h.inShard = h.bucket < t.buckets(); h.inShard { // for the next sweep
		mem.Prefetch(t.bucketAddr(h.bucket), 8*mem.CacheLine)
		mem.Prefetch(t.notesAddr(h.bucket), 4*mem.CacheLine)
	}
	sh.Unlock()
	return passed
}

// age brings a slot that the judge has picked out up to date, and returns it and its rank.
func (w *writer) age(word *atom.Word, now eviction.Tick) (slot, eviction.Rank) {
	s := slot(word.Load())
	history := s.history()
	switch {
	case s&wanted != 0:
		// Where the hand has long stood still, one hit would stand for any number.
		if history = w.judge.Hit(history, now); s&again != 0 && (w.shrinking || w.hand.early) {
			history = history.Again()
		}
	case s&fresh == 0 && history.Kept(now) == history:
		return s, w.judge.Rank(history)
	default:
		if w.judge.Pass(history); history.Age(now) < freshTicks {
			return s, w.judge.Fresh(history)
		}
		history = history.Kept(now)
	}
	s = s.withHistory(history) &^ (wanted | again | fresh)
	word.Release(uint64(s))
	return s, w.judge.Rank(history)
}

// evict removes v, if it is still there, and has not been used.
func (w *writer) evict(v victim) bool {
	s, sh := w.store, &w.store.shards[v.shard]
	sh.Lock()
	defer sh.Unlock()
	t, e := table(s.tables[v.shard].Load()), v.slot.entry()
	if v.at.bucket >= t.buckets() {
		return false
	}
	// A lone victim was chosen just now, and may be one of a few entries that are all read all the time.
	if found := slot(t.at(v.at).Load()); found.entry() != e || w.victims.wants > 1 && found&^owed != v.slot&^owed {
		return false
	}
	h := s.hasher.of(e.key())
	if h == w.spared { // it was chosen for another write
		return false
	}
	s.beforeChange()
	t.remember(ghostOf(h.position(), v.slot.history()), &s.model, s.tick())
	w.lastFreed = int64(e.size())
	w.noteRemoval(e, s.hasExpired(e))
	w.remove(sh, t, h, v.at)
	w.shrinkAfterEviction(v.shard)
	if w.unlearned++; !w.hand.early && !w.shrinking && w.unlearned >= min(max(int(w.population/(2*eviction.Sample)), shortestLesson), longestLesson) {
		reads := s.usualReads()
		s.model.Learn(&w.judge.Tally, reads.hits+reads.misses)
		w.unlearned = 0
	}
	return true
}
