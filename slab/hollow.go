package slab

import (
	"math/bits"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
)

// A few survivors would keep a whole slab of large blocks resident. So the holder
// of such a slab may give back the OS pages that lie wholly in free blocks. The
// blocks that touch those pages are then hollow: off the free list, and without a
// mark. They serve again one at a time, when no slab has a block that is ready.
//
// Only the holder changes a descriptor's hollow fields. Others read them to check
// a free, where only the bit of their own block matters, or as advice.

// firstHollowed is the class of 4 KiB blocks. Moving a smaller one seldom frees a page,
// so once their slabs were hollow, they could not be packed without new memory.
const firstHollowed mem.Class = 55

// blockSet has a bit for each block of a slab that may be hollowed. Such a slab has
// a short list.
type blockSet uint64

func (b blockSet) count() int { return bits.OnesCount64(uint64(b)) }
func (b blockSet) first() int { return bits.TrailingZeros64(uint64(b)) }

// within returns the pages of the slab that hold nothing but the given blocks, and
// are not hollow yet.
func (d *descriptor) within(run span.Run, shape *shape, blocks blockSet) (pages span.PageSet) {
	for blocks != 0 {
		from := blocks.first()
		to := from + (^(blocks >> from)).first()
		blocks &^= 1<<to - 1
		end := to * shape.size
		if to == shape.capacity {
			end = run.Pages.Bytes()
		}
		pages |= run.Within(from*shape.size, end)
	}
	return pages &^ span.PageSet(d.hollowPages.Load())
}

// missing returns the hollow pages that block i needs.
func (d *descriptor) missing(run span.Run, shape *shape, i int) span.PageSet {
	return run.Around(i*shape.size, (i+1)*shape.size) & span.PageSet(d.hollowPages.Load())
}

// unused returns the blocks that are free or hollow.
func (d *descriptor) unused() blockSet { return blockSet(d.shortList.Load() | d.hollowBlocks.Load()) }

// Hollow gives back the OS pages that lie in free blocks, and returns how many
// bytes that was.
func (st *Store) Hollow() (released int64) {
	st.space.Purging(func() { // whoever finds freed at 0 must know that more is coming
		if st.space.HasLimit() { // or else it counts nothing, and may hold a suspicion for a limit to come
			st.freed.Store(0)
		}
		released, _ = st.hollowAll(false, true)
	})
	return released
}

// HollowIfWorthwhile is Hollow for a call that is about to be refused. Hollow looks at
// every slab, and a heap may live at its limit. So there this waits until blocks of a
// 64th of the heap have been freed since the last time.
func (st *Store) HollowIfWorthwhile() int64 {
	if st.space.HasLimit() && st.freed.Load() <= st.space.Committed()/64 {
		return 0
	}
	return st.Hollow()
}

// SuspectFreed makes the next HollowIfWorthwhile look, since frees are counted only under a limit.
func (st *Store) SuspectFreed() { st.freed.Add(st.space.Committed()) }

// Sweep marks the free blocks. If giveBack is set, it is first Hollow for those that have
// been free since the last Sweep. It reports whether the next one will find any, if
// nothing else happens.
func (st *Store) Sweep(giveBack bool) (more bool) {
	_, more = st.hollowAll(true, giveBack)
	return more
}

// Aged returns about how many bytes a Sweep would give back now. It holds no slab, so
// what it reads is only advice.
func (st *Store) Aged() (bytes int64) {
	for class := firstHollowed; class < mem.SlabClasses && !st.evacuated; class++ {
		for _, d := range st.listedSlabs(class, 0) {
			if int(d.carved) == shapes[class].capacity {
				bytes += int64(d.hollowable(class, d.aged|blockSet(d.hollowBlocks.Load())).Bytes())
			}
		}
	}
	return bytes
}

// hollowable is within, for a slab that the caller does not hold. It may be wrong, if the
// slab has gone.
func (d *descriptor) hollowable(class mem.Class, blocks blockSet) span.PageSet {
	return d.within(span.Run{Start: d.start, Pages: shapes[class].pages}, &shapes[class], blocks)
}

func (st *Store) hollowAll(onlyAged, giveBack bool) (released int64, more bool) {
	for class := firstHollowed; class < mem.SlabClasses && !st.evacuated; class++ {
		for _, d := range st.listedSlabs(class, 0) {
			if d.hollowable(class, d.unused()) == 0 { // which spares most slabs the hold
				continue
			}
			st.space.Purging(func() {
				defer st.EndMove(st.BeginMove(class), true) // it hides the slab, if only to look at it
				if !d.hold(class, listed) {
					more = true
					return
				}
				which := ^blockSet(0)
				if onlyAged {
					if which = d.aged; !giveBack {
						which = 0
					}
					d.aged = blockSet(d.shortList.Load())
					more = more || d.aged&^which != 0
				}
				bytes, change := st.hollow(d, class, which)
				released += int64(bytes)
				st.settle(d, class, change, true)
			})
		}
	}
	return released, more
}

// hollow gives back what it can of some free blocks in a slab that the caller
// holds. It returns how many bytes, and the change to pass to settle.
func (st *Store) hollow(d *descriptor, class mem.Class, which blockSet) (released, change int) {
	run, shape := d.run(class), &shapes[class]
	if int(d.carved) < shape.capacity {
		return 0, 0 // it is still being filled
	}
	free, hollow := blockSet(d.shortList.Load())&which, blockSet(d.hollowBlocks.Load())
	pages := d.within(run, shape, free|hollow)
	if pages == 0 {
		return 0, 0
	}
	free = touching(run, shape, free, pages)
	// The slow check for a second free comes into force before the marks go.
	d.shortList.Clear(uint64(free))
	st.setHollow(d, class, hollow, hollow|free)
	gone := st.space.Hollow(run, pages)
	d.hollowPages.Set(uint64(gone))
	if gone == pages {
		st.stuck.Clear(1)
	} else {
		// What the OS would not take goes back on the free list, for another try.
		st.stuck.Set(1)
		kept := free &^ touching(run, shape, free, gone)
		for rest := kept; rest != 0; rest &= rest - 1 {
			MarksAt(st.space.Map.Root, d.start).MarkFree(d.start.Add(rest.first() * shape.size))
		}
		st.setHollow(d, class, hollow|free, hollow|free&^kept)
		d.shortList.Set(uint64(kept))
		free &^= kept
	}
	d.aged &^= free
	return gone.Bytes(), free.count() * oneHollow
}

// touching returns those of the blocks that have a part in any of the pages.
func touching(run span.Run, shape *shape, blocks blockSet, pages span.PageSet) blockSet {
	for rest := blocks; rest != 0; rest &= rest - 1 {
		if i := rest.first(); run.Around(i*shape.size, (i+1)*shape.size)&pages == 0 {
			blocks &^= 1 << i
		}
	}
	return blocks
}

// setHollow changes the set of hollow blocks, and the entries of the tiles in
// which they start.
func (st *Store) setHollow(d *descriptor, class mem.Class, old, blocks blockSet) {
	shape := &shapes[class]
	tilesOf := func(blocks blockSet) (tiles uint) {
		for ; blocks != 0; blocks &= blocks - 1 {
			tiles |= 1 << (blocks.first() * shape.size / mem.TileSize)
		}
		return tiles
	}
	d.hollowBlocks.Store(uint64(blocks))
	tiles := tilesOf(blocks)
	for changed := tiles ^ tilesOf(old); changed != 0; changed &= changed - 1 {
		p, entry := bits.TrailingZeros(changed), span.SlabEntry(d.start, class, shape.limit(shape.capacity))
		if tiles>>p&1 != 0 {
			entry = span.HollowEntry(d.start, class)
		}
		st.space.Map.Update(d.start.Add(p*mem.TileSize), entry)
	}
}

// cheapestHollow returns the hollow block that needs the least memory, and how
// much. The caller holds the slab, which has one.
func (d *descriptor) cheapestHollow(class mem.Class) (block, bytes int) {
	run, shape := d.run(class), &shapes[class]
	bytes = run.Pages.Bytes() + 1
	for rest := blockSet(d.hollowBlocks.Load()); rest != 0; rest &= rest - 1 {
		if need := d.missing(run, shape, rest.first()).Bytes(); need < bytes {
			block, bytes = rest.first(), need
		}
	}
	return block, bytes
}

// refill makes hollow block i of a slab that the caller holds ready for use, and
// takes it. It returns the change to pass to settle.
func (st *Store) refill(d *descriptor, class mem.Class, i int) (a mem.Addr, change int, err error) {
	run, shape := d.run(class), &shapes[class]
	pages := d.missing(run, shape, i)
	if err := st.space.Refill(run, pages); err != nil {
		return 0, 0, err
	}
	d.hollowPages.Clear(uint64(pages))
	a = d.start.Add(i * shape.size)
	MarksAt(st.space.Map.Root, a).MarkFree(a)
	old := blockSet(d.hollowBlocks.Load())
	st.setHollow(d, class, old, old&^(1<<i))
	return a, 1 - oneHollow, nil
}

// takeHollow returns a block from a slab that has only hollow ones. If it has none, it
// reports whether another goroutine has freed a block into the slab meanwhile.
func (st *Store) takeHollow(class mem.Class) (a mem.Addr, freedInto bool) {
	if class < firstHollowed {
		return 0, false
	}
	d := st.holdFirst(class, bare)
	if d == nil {
		return 0, false
	}
	i, _ := d.cheapestHollow(class)
	a, change, _ := st.refill(d, class, i) // a new slab may yet fit, in idle pages
	return a, st.settle(d, class, change, true) == listed
}

// IsLive reports whether a live block starts at a, given the entry and the key of its
// tile, which is a slab's. It is safe to call while pinned.
//
// If the block is not live, nothing holds the slab still. So the mark counts only if
// the block is in the same slab, and not hollow, both before and after it is read.
func (st *Store) IsLive(a mem.Addr, entry span.Entry, marks Marks) bool {
	// The entry was loaded before the key, so it may be of an earlier slab.
	if now, same := st.reload(a, marks); !same || now.Class() != entry.Class() || now.Offset(a) != entry.Offset(a) {
		return false
	}
	if !st.hasMark(a, entry) || marks.IsFree(a) {
		return false
	}
	entry, same := st.reload(a, marks)
	if !same || !st.hasMark(a, entry) {
		return false
	}
	if entry.Hollow() { // hasMark has read the descriptor, which is cleared after the entries
		_, same = st.reload(a, marks)
	}
	return same
}

// reload returns the entry for a, and whether it is still of the slab with this key.
func (st *Store) reload(a mem.Addr, marks Marks) (span.Entry, bool) {
	entry, key := st.space.Map.Reload(a)
	return entry, entry.Kind() == span.KindSlab && Marks(key) == marks
}

// hasMark reports whether a block starts at a that is carved and not hollow.
func (st *Store) hasMark(a mem.Addr, entry span.Entry) bool {
	if !entry.Hollow() {
		return DivisorOf(entry.Class()).Admits(entry, a)
	}
	shape, d := &shapes[entry.Class()], st.descriptorOf(a)
	i := int(entry.Offset(a)) / shape.size
	return i*shape.size == int(entry.Offset(a)) && i < shape.capacity && d != nil && d.hollowBlocks.Load()>>i&1 == 0
}
