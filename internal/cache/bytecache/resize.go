package bytecache

import (
	"fmt"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// mostBuckets leaves room in a table's word for the rounding of its size.
const mostBuckets = 1 << (bucketBits - 1)

// bucketsFor returns the buckets in which a number of entries fill a table snugly.
func bucketsFor(entries int) int { return entries*2/11 + 1 }

// grow gives a shard a larger table. The caller holds no shard.
//
// A table doubles, but not beyond what it will need when the cache is full of entries
// like the present ones.
func (w *writer) grow(i int, room *roomSearch) error {
	const margin = 1.06 // for the chance differences between shards
	s := w.store
	have := table(s.tables[i].Load())
	scale := float64(s.Budget()) / float64(max(s.spent(), 1))
	if scale > margin {
		scale *= margin
	}
	buckets := max(int(float64(have.buckets())*min(scale, 2)), have.buckets()+1, bucketsFor(room.tableHint))
	if buckets = min(buckets, mostBuckets); buckets <= have.buckets() {
		return fmt.Errorf("%w: the cache's index has no room for more keys", api.ErrOutOfMemory)
	}

	b, err := w.allocate(tableSize(buckets), tableAlign, room)
	if err != nil {
		return err
	}
	sh := &s.shards[i]
	sh.Lock()
	defer sh.Unlock()
	if table(s.tables[i].Load()).buckets() >= buckets {
		w.discard(b) // another writer was quicker
	} else {
		w.rebuild(i, b, buckets)
	}
	return nil
}

// shrinkAfterRemoval fits the table of a locked shard to what deletion or expiry has left.
func (w *writer) shrinkAfterRemoval(i int) {
	s := w.store
	t, count := table(s.tables[i].Load()), int(s.shards[i].count)
	if count == 0 && t != 0 {
		s.tables[i].Store(0)
		w.retire(s.tableBlock(t))
	} else if 3*(count+2) < t.room() {
		w.shrink(i, bucketsFor(count+count/2))
	}
}

// shrinkAfterEviction keeps the table of a locked shard tight, since memory is short. An
// empty one stays, for its ghosts.
func (w *writer) shrinkAfterEviction(i int) {
	const slack = 16 // a small table's count varies by more than its share
	s := w.store
	if count := int(s.shards[i].count); 2*count+slack < table(s.tables[i].Load()).room() {
		w.shrink(i, bucketsFor(count))
	}
}

// shrink needs no credit, since it frees more than it takes. If the allocator refuses,
// the table stays as it is.
func (w *writer) shrink(i, buckets int) {
	if b, err := w.take(tableSize(buckets), tableAlign); err == nil {
		w.rebuild(i, b, buckets)
	}
}

// rebuild moves the contents of a locked shard's table to a new one in b, which has room
// for at least so many buckets.
func (w *writer) rebuild(i int, b block, buckets int) {
	s := w.store
	size := s.config.Allocator.GoodSize(tableSize(buckets), tableAlign)
	mem.Clear(b.addr.Block(size, size))
	*trailerOf(b.addr, size) = uint32(i)
	old, t := table(s.tables[i].Load()), tableAt(b.addr, (size-trailerSize)/bucketBytes)

	for _, held := range old.slots { // these cache misses overlap, as those below would not
		mem.Prefetch(mem.Addr(held.entry()), 1)
	}
	for _, held := range old.slots {
		e := held.entry()
		at := t.insert(s.hasher.of(e.key()), held)
		if e.header()&mortal != 0 {
			t.notes(at.bucket).expect(momentAfter(e.deadline()))
		}
	}
	now := s.tick()
	for j := range old.buckets() {
		for _, g := range old.notes(j).ghosts {
			if g != 0 {
				t.remember(g, &s.model, now)
			}
		}
	}
	s.tables[i].Store(uint64(t))
	if old != 0 {
		w.retire(s.tableBlock(old))
	}
}
