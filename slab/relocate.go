package slab

import (
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// Relocate moves the live block at a out of a sparse slab, and returns its new
// address, or 0 if it stays. Neither block passes through a cache, or the next move
// would land in the slab that this one left.
//
// Blocks go to the fuller of the two lowest slabs with room. That one stays the
// choice until it is full, and a full slab is never a source. So one pass over the
// blocks, in any order, packs them into the lowest slabs, and moves each once.
func (st *Store) Relocate(a mem.Addr, class mem.Class) (moved mem.Addr) {
	defer st.EndMove(st.BeginMove(class), true) // it may hold a slab, if only to look at it
	from := st.descriptorOf(a)                  // the caller's block keeps it alive
	s, shape := state(from.state.Load()), &shapes[class]
	if s.status() == held || 8*s.out() >= 7*shape.capacity {
		return 0
	}
	i := int(a-from.start) / shape.size
	isAnchored := s&anchored != 0 && from.anchors(class)[i/64].Load()>>(i%64)&1 != 0
	if isAnchored {
		moved = st.takeAligned(from, class, a)
	} else {
		moved = st.takeReady(from, s, class)
	}
	if moved != 0 {
		st.move(from, class, a, moved)
	} else if !isAnchored && class >= firstHollowed && st.stuck.Load() == 0 {
		st.space.Purging(func() { // it commits before it gives back
			if from.hold(class, s.status()) {
				moved = st.exchange(from, class, a)
			}
		})
	}
	return moved
}

// free frees a live block of the slab d, past the caches.
func (st *Store) free(d *descriptor, class mem.Class, a mem.Addr) {
	MarksAt(st.space.Map.Root, a).MarkFree(a)
	st.returnToSlab(d, class, []mem.Addr{a})
}

func (st *Store) move(from *descriptor, class mem.Class, a, to mem.Addr) {
	to.CopyFrom(a, shapes[class].size) // over its mark
	st.free(from, class, a)
}

// holdFuller returns the fuller of the two lowest slabs of a status, held, or nil.
func (st *Store) holdFuller(class mem.Class, status state) *descriptor {
	first := st.holdFirst(class, status)
	if first == nil {
		return nil
	}
	second := st.holdFirst(class, status)
	if second == nil {
		return first
	}
	if state(second.state.Load()).out() > state(first.state.Load()).out() {
		first, second = second, first
	}
	st.settle(second, class, 0, true)
	return first
}

// takeReady returns a block that is ready for use, for one that is to leave a slab
// in state s, or 0.
func (st *Store) takeReady(from *descriptor, s state, class mem.Class) mem.Addr {
	to := st.holdFuller(class, listed)
	if to == nil {
		return 0
	}
	// A slab with hollow blocks stops being listed before it is full, so it could
	// be a source again. Moving only to fuller ones keeps blocks from going round.
	var one [1]mem.Addr
	t, got := state(to.state.Load()), 0
	if to != from && (t.hollow()+s.hollow() == 0 || t.out() >= s.out()) {
		got = st.take(to, class, one[:])
	}
	st.settle(to, class, got, true)
	return one[0]
}

// exchange moves the block at a into a hollow one, if that needs no more memory
// than the block's own slab can then give back. The caller holds that slab, and
// exchange lets it go. It returns the new address, or 0.
func (st *Store) exchange(from *descriptor, class mem.Class, a mem.Addr) (moved mem.Addr) {
	shape, change := &shapes[class], 0
	leaving := blockSet(1) << (int(a-from.start) / shape.size)
	gain := from.within(from.run(class), shape, from.unused()|leaving).Bytes()
	if to := st.holdFuller(class, bare); to != nil {
		fuller := state(to.state.Load()).out() >= state(from.state.Load()).out()
		if i, cost := to.cheapestHollow(class); fuller && cost <= gain && int(from.carved) == shape.capacity {
			moved, change, _ = st.refill(to, class, i) // at the limit, the block stays
		}
		st.settle(to, class, change, true)
	}
	if moved != 0 {
		st.move(from, class, a, moved)
		_, change = st.hollow(from, class, ^blockSet(0))
	}
	st.settle(from, class, change, true)
	return moved
}
