package bytecache

import "github.com/quarry-alloc/quarry/internal/base/atom"

// roomSearch is one allocation's search for room, after the heap's limit has refused it.
type roomSearch struct {
	need     int
	flushed  bool
	evicted  int64
	viewed   int64 // bytes of the pages that readers keep
	patience atom.Patience
}

// make frees some pages, or some blocks so that packing can, and reports whether the
// allocation should be tried again. Evicting a slab's worth in each class is enough unless
// Views keep the slabs, so it does not go on to empty the cache.
func (r *roomSearch) make(w *writer) bool {
	const slabBytes, allClasses = 32 << 10, 4 << 20
	s, limit := w.store, HeapLimit(w.store.config.Budget)
	if !r.flushed { // each block that an idle writer has retired may keep a slab
		s.flushIdleWriters()
		r.flushed = true
		return true
	}
	if w.packUntil(func() bool { return s.pageBytes()+2*slabBytes <= limit }) {
		return true
	}
	w.readHazards()
	r.viewed = s.config.Heap.BytesAround(w.named)
	if r.viewed+w.sparedPages()+s.slack()+int64(max(r.need, slabBytes)) > limit {
		return r.patience.Pause() // evicting is of no use, but they may leave
	}
	before := w.credit
	for r.evicted < int64(r.need)+allClasses && w.credit-before < slabBytes && w.evictOne() {
	}
	w.flush()
	r.evicted += max(w.credit-before, 0)
	return w.credit > before || r.patience.Pause()
}

// sparedPages returns the size of the value that the writer is replacing, if that has pages
// of its own and no reader names it.
func (w *writer) sparedPages() int64 {
	s := w.store
	i := w.spared.shard(len(s.shards))
	s.shards[i].Lock()
	defer s.shards[i].Unlock()
	t := table(s.tables[i].Load())
	if at, present := t.find(w.spared, func(e entry) bool { return s.hasher.of(e.key()) == w.spared }); present {
		if b := s.entryBlock(slot(t.at(at).Load()).entry()); b.ownPages && !w.isNamed(b.addr) {
			return int64(b.cost)
		}
	}
	return 0
}
