package slab

import (
	"math/bits"
	"slices"

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// Relocation frees slabs only towards the end of a pass over all blocks. An owner that
// can find its reference to a block from the block's contents can do better: it empties
// one slab at a time, and has that slab's pages back after each.

// LeaveToOwner says that the heap's owner will evacuate sparse slabs. The store then
// hollows none. Call it before the first allocation.
func (st *Store) LeaveToOwner() { st.evacuated = true }

// HasOwner reports whether [Store.LeaveToOwner] has been called.
func (st *Store) HasOwner() bool { return st.evacuated }

// Bytes returns the size of all slabs.
func (st *Store) Bytes() int64 { return st.bytes.Load() }

// Cursor is where a search for sparse slabs has got to. It moves on after each, so that a
// slab that cannot be emptied is not chosen for ever. The zero value is the start.
type Cursor struct {
	class mem.Class
	next  [mem.SlabClasses]place
}

// Evacuation is a slab that the caller holds: it gives out no block, and stays mapped.
type Evacuation struct {
	store *Store
	from  *descriptor
	class mem.Class
	Taken int // blocks, less those returned
}

// Evacuate holds a sparse slab whose blocks would fit in the others of its class, and that has
// none of the sorted addresses to avoid. It reports false if it finds none.
func (st *Store) Evacuate(c *Cursor, avoid []mem.Addr) (Evacuation, bool) {
	for range mem.SlabClasses - mem.FirstClass {
		if c.class++; c.class >= mem.SlabClasses {
			c.class = mem.FirstClass
		}
		if st.hasSlabToSpare(c.class) {
			if d := st.sparsest(c.class, &c.next[c.class], avoid); d != nil && d.hold(c.class, listed) {
				return Evacuation{st, d, c.class, 0}, true
			}
		}
	}
	return Evacuation{}, false
}

// hasSlabToSpare reports whether the listed slabs' free blocks would fill one.
func (st *Store) hasSlabToSpare(class mem.Class) bool {
	free, capacity := 0, shapes[class].capacity
	for _, d := range st.listedSlabs(class, 0) {
		if free += capacity - state(d.state.Load()).out(); free >= capacity {
			return true
		}
	}
	return false
}

// sparsest returns the emptiest of a few listed slabs from *next on, and sets *next past
// that one.
func (st *Store) sparsest(class mem.Class, next *place, avoid []mem.Addr) (best *descriptor) {
	const compared = 8
	for _, from := range [...]place{*next, 0} {
		least, seen := maxBlocks+1, 0
		for at, d := range st.listedSlabs(class, from) {
			// The start may be changing, if the slab has gone. Then the hold will fail, or be futile.
			if i, _ := slices.BinarySearch(avoid, d.start); i < len(avoid) && avoid[i] < d.start.Add(Size(class)) {
				continue
			}
			if out := state(d.state.Load()).out(); out < least {
				best, least, *next = d, out, at+1
			}
			if seen++; seen == compared {
				break
			}
		}
		if best != nil {
			break
		}
	}
	return best
}

// BlockSize returns the size of the slab's blocks.
func (e *Evacuation) BlockSize() int { return shapes[e.class].size }

// Blocks iterates over the blocks that seem to be live. Any may be changing hands.
func (e *Evacuation) Blocks(yield func(mem.Addr) bool) {
	marks := MarksAt(e.store.space.Map.Root, e.from.start)
	for first := 0; first < int(e.from.carved); first += 64 {
		for out := ^e.from.free()[first/64].Load(); out != 0; out &= out - 1 {
			i := first + bits.TrailingZeros64(out)
			a := e.from.start.Add(i * e.BlockSize())
			if i >= int(e.from.carved) || !marks.IsFree(a) && !yield(a) {
				return
			}
		}
	}
}

// Take returns a live block from another slab of the class, or 0 if none has one ready.
func (e *Evacuation) Take() mem.Addr {
	to := e.store.holdFirst(e.class, listed)
	if to == nil {
		return 0
	}
	var one [1]mem.Addr
	e.store.settle(to, e.class, e.store.take(to, e.class, one[:]), true)
	if one[0] != 0 {
		e.Taken++
		MarkLive(one[0])
	}
	return one[0]
}

// Return frees a live block of the slab, past the caches.
func (e *Evacuation) Return(a mem.Addr) {
	e.Taken--
	e.store.free(e.from, e.class, a)
}

// End lets the slab go, and reports whether it was empty.
func (e *Evacuation) End() bool {
	empty := state(e.from.state.Load()).out() == 0
	e.store.settle(e.from, e.class, 0, true)
	return empty
}
