package bytecache

import (
	"errors"
	"fmt"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/heap"
)

// block is an allocation, and what it is charged.
type block struct {
	addr     mem.Addr
	cost     int
	ownPages bool
	watched  bool // it is to be freed at once, so that a report names the call that removed it
}

// nominalCost returns what a block is expected to be charged. A heap may charge more.
func (s *Store) nominalCost(size, align int) int {
	return s.config.Allocator.GoodSize(size, align) + s.config.Overhead
}

func (s *Store) blockAt(a mem.Addr, size, align int) block {
	if s.config.Heap == nil {
		return block{addr: a, cost: s.nominalCost(size, align)}
	}
	cost, ownPages, watched := s.config.Heap.Footprint(a)
	return block{a, cost, ownPages, watched}
}

func (s *Store) entryBlock(e entry) block { return s.blockAt(mem.Addr(e), e.size(), 0) }
func (s *Store) tableBlock(t table) block {
	return s.blockAt(t.addr(), tableSize(t.buckets()), tableAlign)
}

// allocate returns a block, having evicted and packed as it needed to. It does not wait for
// readers, but returns errNoRoom. The caller holds no shard.
func (w *writer) allocate(size, align int, room *roomSearch) (block, error) {
	s := w.store
	cost := s.nominalCost(size, align)
	if room.need = cost; (w.credit < int64(cost) || s.config.NoEviction && s.unused.Load() < 0) && !room.reserve(w) {
		return block{}, errNoRoom
	}
	if s.config.Heap == nil {
		return w.take(size, align)
	}
	if cost > mem.MaxSlabSize { // so that every writer packs to make room for it
		s.ownPages.Add(int64(cost))
		defer s.ownPages.Add(-int64(cost))
	}
	if s.pageBytes() > s.packAbove() {
		w.pack(cost)
	}
	b, err := w.take(size, align)
	for heap.IsLimit(err) {
		if room.refusal = err; !room.make(w) {
			return b, errNoRoom
		}
		b, err = w.take(size, align)
	}
	return b, err
}

var errAddress = fmt.Errorf("cache: this platform's addresses have over %d bits: %w", addressBits, errors.ErrUnsupported)

// take allocates a block and charges it, though the writer's credit may go below 0.
func (w *writer) take(size, align int) (block, error) {
	s := w.store
	bytes, err := s.config.Allocator.Alloc(size, align)
	if err != nil {
		return block{}, err
	}
	if uint64(mem.Start(bytes))>>addressBits != 0 {
		s.config.Allocator.Free(bytes)
		return block{}, errAddress
	}
	b := s.blockAt(mem.Start(bytes), size, align)
	if b.ownPages {
		s.ownPages.Add(int64(b.cost))
	}
	w.charge(b.cost)
	return b, nil
}

// discard frees a block that no reader has been able to reach.
func (w *writer) discard(b block) {
	w.store.free(b)
	w.charge(-b.cost)
}

func (s *Store) free(b block) {
	s.config.Allocator.Free(b.addr.Block(1, 1))
	if b.ownPages {
		s.ownPages.Add(-int64(b.cost))
	}
}
