package bytecache

import (
	"errors"
	"fmt"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/atom"
)

// roomSearch is one write's search for room: first in the budget, and then under the heap's limit.
// It lasts over that write's tries.
type roomSearch struct {
	noEviction bool // by this write, whatever the store does
	tableHint  int  // the entries to make room for, in a table that must grow
	patience   atom.Patience

	// These are for a store with NoEviction set: see full.go.
	replaces  bool // the block is for an entry, which may have an old one
	insists   bool // it is for a table that cannot take one more
	spares    bool // it is from a snapshot that has fitted in such a budget, whose index may have been a little smaller
	overdraws bool
	stretched bool
	full      bool

	need    int
	flushed bool
	evicted int64 // to get under the heap's limit
	viewed  int64 // bytes that readers keep
	refusal error // the heap's, if it came to that
}

// errNoRoom means that a later try may do better, once readers or other writers have finished.
var errNoRoom = errors.New("no room")

func (r *roomSearch) failure() error {
	if r.refusal != nil {
		return fmt.Errorf("%w, and Views keep %d bytes of it from entries of other sizes", r.refusal, r.viewed)
	}
	return fmt.Errorf("%w: the cache has no room for %d bytes, since Views or stalled reads hold %d bytes of its entries", api.ErrOutOfMemory, r.need, r.viewed)
}

// reserve gets the writer credit for the block, by evicting if it must, and reports whether it has.
func (r *roomSearch) reserve(w *writer) bool {
	s, cost := w.store, int64(r.need)
	if s.config.NoEviction {
		return r.reserveGrowth(w)
	}
	w.need, r.refusal = cost, nil
	for looked := false; w.credit < cost; {
		if w.borrow(cost - w.credit + s.loan.Load()) {
			continue
		}
		switch held := s.held.bytes.Load(); {
		case r.noEviction:
			return false
		case !looked && (held > s.Budget()/32 || cost > 2*s.loan.Load()):
			if looked = true; r.isHopeless(w) {
				return false
			}
		case held+cost > s.Budget() || !w.evictOne():
			r.isHopeless(w) // the rest is being read or written, or is on its way back
			return false
		}
	}
	w.repay(cost)
	return true
}

// isHopeless looks at the readers afresh, and reports whether the block would not fit even if all
// were evicted that can be.
func (r *roomSearch) isHopeless(w *writer) bool {
	s := w.store
	w.flush() // the readers of held blocks may have left
	w.readHazards()
	var viewed int64
	if s.config.Heap != nil {
		for _, a := range w.named {
			viewed += int64(s.config.Heap.UsableSize(a.Block(1, 1)))
		}
	}
	if r.viewed = max(viewed, s.held.bytes.Load()); r.viewed == 0 {
		return false
	}
	lasting := 2*s.loan.Load()*int64(len(s.writers)) + min(int64(len(s.shards)*tableSize(1)), s.Budget()/16)
	return r.viewed+int64(w.sparedBlock().cost+r.need)+lasting > s.Budget()
}

// make frees some pages, or some blocks so that packing can, after the heap's limit has refused
// the block. It reports whether it did. Evicting a slab's worth in each class is enough unless
// Views keep the slabs, so it does not go on to empty the cache.
func (r *roomSearch) make(w *writer) bool {
	const slabBytes, allClasses = 32 << 10, 4 << 20
	s, limit := w.store, w.store.heapLimit.Load()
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
	kept := r.viewed + s.slack()
	if old := w.sparedBlock(); old.ownPages {
		kept += int64(old.cost)
	}
	if r.noEviction || s.config.NoEviction || kept+int64(max(r.need, slabBytes)) > limit {
		return false // evicting is of no use, but they may leave
	}
	before := w.credit
	for r.evicted < int64(r.need)+allClasses && w.credit-before < slabBytes && w.evictOne() {
	}
	w.flush()
	r.evicted += max(w.credit-before, 0)
	return w.credit > before
}

// sparedBlock returns that of the value which the writer is replacing. Where it is to be counted with
// what readers name, it leaves that out.
func (w *writer) sparedBlock() block {
	s := w.store
	i := w.spared.shard(len(s.shards))
	s.shards[i].Lock()
	defer s.shards[i].Unlock()
	t := table(s.tables[i].Load())
	if at, present := t.find(w.spared, func(e entry) bool { return s.hasher.of(e.key()) == w.spared }); present {
		if b := s.entryBlock(slot(t.at(at).Load()).entry()); s.config.NoEviction || !w.isNamed(b.addr) {
			return b
		}
	}
	return block{}
}
