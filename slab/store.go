package slab

import (
	"math/bits"

	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
)

// Store supplies and takes back blocks of the classes that have slabs, in batches.
// They pass in both directions marked as free.
type Store struct {
	space     *span.Space
	evacuated bool // see [Store.LeaveToOwner]

	_     [mem.CacheLine]byte
	freed atom.Count                 // bytes of blocks that might be hollowed, since the last Hollow; counted under a limit
	stuck atom.Word                  // not 0 if the OS refused the last hollowing
	bytes atom.Count                 // of all slabs
	moves [mem.SlabClasses]atom.Word // each is a [Moves]
}

// isDense reports whether carving a slab of this class writes a mark in every OS
// page, or in every other.
func isDense(class mem.Class) bool { return shapes[class].size <= 8<<10 }

// Init prepares st over a space that was set up with [Annex].
func (st *Store) Init(space *span.Space) { st.space = space }

// Fill puts at least one block in blocks and returns how many, or fails.
//
// Whatever it hides from other searches, it looks at again before it fails. So a caller
// that found nothing need not try again on account of a Fill that failed.
func (st *Store) Fill(class mem.Class, blocks []mem.Addr) (n int, err error) {
	for n <= len(blocks)/2 {
		d := st.holdFirst(class, listed)
		if d == nil {
			if n > 0 {
				break
			}
			var again bool
			if blocks[0], again = st.takeHollow(class); blocks[0] != 0 {
				return 1, nil
			} else if again {
				continue
			}
			if d, err = st.create(class); err != nil {
				return 0, err
			}
		}
		got := st.take(d, class, blocks[n:])
		st.settle(d, class, got, true)
		n += got
	}
	return n, nil
}

// Return takes back blocks of one class.
func (st *Store) Return(class mem.Class, blocks []mem.Addr) {
	for len(blocks) > 0 {
		// The entry is of another class only after a double free that was hidden
		// by overwriting the mark. Dropping the block keeps the damage small.
		a, n := blocks[0], 1
		if entry := st.space.Map.Lookup(a); entry.Class() == class && entry.Kind() == span.KindSlab {
			n = st.returnToSlab(st.descriptorOf(a), class, blocks)
		}
		blocks = blocks[n:]
	}
}

// returnToSlab returns the leading blocks that belong to d, and their number.
// Neighbours share one atomic write.
func (st *Store) returnToSlab(d *descriptor, class mem.Class, blocks []mem.Addr) int {
	start, length := d.start, mem.Addr(shapes[class].pages.Bytes())
	divisor := uint64(shapes[class].divisor)
	var word, mask uint64
	n, freed := 0, 0
	for ; n < len(blocks) && blocks[n]-start < length; n++ {
		i, _ := bits.Mul64(uint64(blocks[n]-start), divisor)
		if i/64 != word && mask != 0 {
			freed += bits.OnesCount64(d.free()[word].Set(mask))
			mask = 0
		}
		word, mask = i/64, mask|1<<(i%64)
	}
	freed += bits.OnesCount64(d.free()[word].Set(mask))
	st.settle(d, class, -freed, false)
	if class >= firstHollowed && st.space.HasLimit() {
		st.freed.Add(int64(freed * shapes[class].size))
	}
	return max(n, 1)
}

// Count returns how many blocks of the slab that starts at run are out, whether
// live or cached, and how many are free. Both are 0 if the slab has gone.
func Count(run span.Run, class mem.Class) (out, free int) {
	s := state(descriptorAt(run.Region, slotOf(run)).state.Load())
	if s.class() != class {
		return 0, 0
	}
	out = min(s.out(), shapes[class].capacity)
	return out, shapes[class].capacity - out
}
