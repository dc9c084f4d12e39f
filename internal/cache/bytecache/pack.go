package bytecache

import (
	"slices"

	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/heap"
	"github.com/quarry-alloc/quarry/slab"
)

// When the sizes of the entries shift, eviction leaves holes in slabs of the old sizes,
// which the new ones cannot use. Packing moves the blocks of one slab into such holes, and
// so frees that slab for any size. It copies no more than it frees.

// packer is the state of the one writer that is packing.
type packer struct {
	atom.Mutex
	cursor slab.Cursor
	moved  []mem.Addr // the old addresses
}

// pageBytes returns the size of the pages that blocks keep in use.
func (s *Store) pageBytes() int64 { return s.config.Heap.SlabBytes() + s.ownPages.Load() }

// slack is the part of the pages that no packing or eviction can be counted on to free.
func (s *Store) slack() int64 { return s.Budget()/64 + 512<<10 }

func (s *Store) packAbove() int64 { return max(s.Budget(), s.spent()) + s.slack() }

// step is what came of one try at emptying a slab.
type step int

const (
	noSlab step = iota // none could be spared
	pinned             // some of its blocks are being read or written, or are in another P's cache
	emptied
)

// pack frees pages, in about the measure that a block of cost bytes takes them.
func (w *writer) pack(cost int) {
	const restAfterFailure = 256
	s, small := w.store, cost <= mem.MaxSlabSize
	switch {
	case small && w.rest > 0:
		w.rest--
		return
	case !small:
		s.packer.Lock()
	case !s.packer.TryLock():
		return
	}
	defer s.packer.Unlock()
	for steps := 1 + cost/mem.MaxSlabSize; steps > 0 && s.pageBytes() > s.packAbove(); steps-- {
		if w.packSlab() == noSlab {
			w.rest = restAfterFailure
			return
		}
	}
}

// packUntil empties slabs until enough reports true or it gets nowhere, and reports whether
// it emptied any.
func (w *writer) packUntil(enough func() bool) (some bool) {
	const mostPinned = 8
	w.store.packer.Lock()
	defer w.store.packer.Unlock()
	for failures := 0; failures < mostPinned; failures++ {
		switch w.packSlab() {
		case noSlab:
			return some
		case emptied:
			if some, failures = true, -1; enough() {
				return true
			}
		}
	}
	return some
}

// packSlab tries to empty one slab. The caller holds the packer.
func (w *writer) packSlab() step {
	s, p := w.store, &w.store.packer
	w.flush()
	w.readHazards() // a block that is being viewed would keep its slab
	from, ok := s.config.Heap.Evacuate(&p.cursor, w.named)
	if !ok {
		return noSlab
	}
	p.moved = p.moved[:0]
	for a := range from.Blocks { // the index's cache misses overlap here, as they would not below
		if key, ok := entry(a).seemingKey(from.BlockSize()); ok {
			h := s.hasher.of(key)
			t := table(s.tables[h.shard(len(s.tables))].Load())
			mem.Prefetch(t.bucketAddr(t.home(h.position())), 1)
		}
		p.moved = append(p.moved, a)
	}
	p.moved = slices.DeleteFunc(p.moved, func(a mem.Addr) bool { return !w.moveTable(&from, a) && !w.moveEntry(&from, a) })
	w.readHazards()
	for _, a := range p.moved {
		if w.isNamed(a) {
			w.retire(block{addr: a, cost: from.BlockSize()})
		} else {
			from.Return(a)
			w.charge(-from.BlockSize())
		}
	}
	if from.End() {
		return emptied
	}
	return pinned
}

// copyOut returns a copy of a block in another slab, or 0.
func (w *writer) copyOut(from *heap.Evacuation, a mem.Addr) mem.Addr {
	to := from.Take()
	if to != 0 {
		to.CopyFrom(a, from.BlockSize())
		w.charge(from.BlockSize())
	}
	return to
}

// The block at a may hold anything, and another goroutine may be writing it. What these
// read there only says where to look. The index, under its lock, says what the block is.

func (w *writer) moveTable(from *heap.Evacuation, a mem.Addr) bool {
	s := w.store
	if a%tableAlign != 0 || from.BlockSize()%tableAlign != 0 {
		return false
	}
	i := *trailerOf(a, from.BlockSize())
	if uint(i) >= uint(len(s.shards)) || table(s.tables[i].Load()).addr() != a {
		return false
	}
	s.shards[i].Lock()
	defer s.shards[i].Unlock()
	t := table(s.tables[i].Load())
	if t.addr() != a {
		return false
	}
	to := w.copyOut(from, a)
	if to != 0 {
		s.tables[i].Store(uint64(tableAt(to, t.buckets())))
	}
	return to != 0
}

func (w *writer) moveEntry(from *heap.Evacuation, a mem.Addr) bool {
	s := w.store
	key, ok := entry(a).seemingKey(from.BlockSize())
	if !ok {
		return false
	}
	h := s.hasher.of(key)
	i := h.shard(len(s.shards))
	s.shards[i].Lock()
	defer s.shards[i].Unlock()
	t := table(s.tables[i].Load())
	at, present := t.find(h, func(e entry) bool { return e == entry(a) })
	if !present {
		return false
	}
	to := w.copyOut(from, a)
	if to != 0 {
		t.at(at).Store(uint64(slot(t.at(at).Load()).withEntry(entry(to))))
	}
	return to != 0
}
