// Package slab cuts runs of pages into blocks of one class, and keeps the atomic
// free lists that the per-P caches fill from and flush to.
//
// A slab's free list is a bitmap in its descriptor, outside the slab. Anyone may
// set bits; only the goroutine that holds the slab clears them. No link is ever
// stored in a block, so there is no ABA, and a write to a freed block cannot
// corrupt the list.
//
// This is a layer of Quarry's engine. A [Store] can only be set up with internal
// types, so no other program can use it, and it may change in any release.
package slab

import (
	"math/bits"
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
)

// descriptor describes one slab. It lives in the annex of the slab's region, at
// a position given by the slab's first page, and stays readable for good.
//
// While no goroutine is part-way through a call,
//
//	capacity = out + hollow + bits set in free + (capacity − carved)
//
// A goroutine that returns blocks sets their bits first and lowers out second,
// so out never undercounts: at zero, nobody else can be touching the slab.
type descriptor struct {
	state atom.Word

	// Fixed for the slab's life.
	start  mem.Addr
	region mem.Addr
	listAt uint32 // how far the free list is from the descriptor
	isZero bool   // whether the blocks not yet carved are all zeros

	// The holder's.
	cursor       uint8     // the word of free at which to look first
	carved       uint16    // blocks handed out at least once
	aged         blockSet  // those free since the last sweep
	hollowBlocks atom.Word // a blockSet
	hollowPages  atom.Word // a span.PageSet

	shortList atom.Word // the free list of a slab of up to 64 blocks, which then touches no other line
}

// bitmap has a bit for each block of a slab.
type bitmap [maxBlocks / 64]atom.Word

// free returns the free list, of which only the words for the slab's blocks may be used.
func (d *descriptor) free() *bitmap { return mem.At[bitmap](mem.AddrOf(d).Add(int(d.listAt))) }

func (d *descriptor) run(class mem.Class) span.Run {
	return span.Run{Region: mem.At[span.Region](d.region), Start: d.start, Pages: shapes[class].pages}
}

// create makes a slab, which the caller holds.
func (st *Store) create(class mem.Class) (*descriptor, error) {
	run, isZero, err := st.space.Alloc(shapes[class].pages, mem.TilePages, false, isDense(class))
	if err != nil {
		return nil, err
	}
	st.bytes.Add(int64(run.Pages.Bytes()))
	d := descriptorAt(run.Region, slotOf(run))
	d.start, d.region, d.isZero = run.Start, mem.AddrOf(run.Region), isZero
	d.carved, d.cursor, d.aged, d.listAt = 0, 0, 0, uint32(unsafe.Offsetof(d.shortList))
	if shapes[class].capacity > 64 {
		d.listAt = uint32(run.Region.Slot(longLists, int(slotOf(run))) - mem.AddrOf(d))
	}
	key := span.Key(newMarks())
	d.state.Store(uint64(held | state(class)<<classShift))
	for p := mem.Pages(0); p < run.Pages; p += mem.TilePages {
		st.space.Map.Set(run.Start.Add(p.Bytes()), span.SlabEntry(run.Start, class, 0), key, mem.AddrOf(d))
	}
	return d, nil
}

// descriptorOf returns the descriptor for an address in a slab.
func (st *Store) descriptorOf(a mem.Addr) *descriptor {
	return mem.At[descriptor](st.space.Map.Owner(a))
}

// hold makes the caller the holder of a slab of this class and status, if d is one.
// ABA cannot hurt: any slab in that state will do, and the caller reads the rest
// of the descriptor only afterwards.
func (d *descriptor) hold(class mem.Class, status state) bool {
	for {
		old := state(d.state.Load())
		if old.status() != status || old.class() != class {
			return false
		}
		if d.state.CAS(uint64(old), uint64(old.with(held))) {
			return true
		}
	}
}

// take moves blocks from a slab that the caller holds into blocks, used ones
// before new ones, and returns how many. The caller must add them to out.
func (st *Store) take(d *descriptor, class mem.Class, blocks []mem.Addr) int {
	size, start := shapes[class].size, d.start
	words, s := uint8((d.carved+63)/64), state(d.state.Load())
	want := min(len(blocks), int(d.carved)-s.out()-s.hollow())
	n := 0
	for left := words; n < want && left > 0; left-- {
		word := &d.free()[d.cursor]
		first := start.Add(int(d.cursor) * 64 * size)
		found := word.Load()
		rest := found
		for ; rest != 0 && n < len(blocks); rest &= rest - 1 {
			blocks[n] = first.Add(bits.TrailingZeros64(rest) * size)
			n++
		}
		word.Clear(found &^ rest) // they are still set, since only the holder clears
		if d.aged &= blockSet(rest); s&anchored != 0 {
			d.anchors(class)[d.cursor].Clear(found &^ rest)
		}
		if rest == 0 {
			if d.cursor++; d.cursor == words {
				d.cursor = 0
			}
		}
	}
	if n == 0 {
		return st.carve(d, class, blocks)
	}
	return n
}

// carve cuts new blocks from the untouched end of a slab.
func (st *Store) carve(d *descriptor, class mem.Class, blocks []mem.Addr) int {
	shape, marks := &shapes[class], MarksAt(st.space.Map.Root, d.start)
	n := min(len(blocks), shape.capacity-int(d.carved))
	if n == 0 {
		return 0
	}
	a := d.start.Add(int(d.carved) * shape.size)
	for i := range blocks[:n] {
		marks.markNew(a, d.isZero)
		blocks[i] = a
		a = a.Add(shape.size)
	}
	d.carved += uint16(n)
	entry := span.SlabEntry(d.start, class, shape.limit(int(d.carved)))
	for tile := blocks[0] &^ (mem.TileSize - 1); tile <= blocks[n-1]; tile += mem.TileSize {
		st.space.Map.Update(tile, entry)
	}
	return n
}

// settle adds change to the counts in the state, lets go of the slab if letGo is
// set, and then lists or retires it if nobody holds it. It returns the new status.
//
// The CAS publishes the count and the status together, so exactly one goroutine
// sees a slab become empty, or stop being full. ABA cannot hurt: the caller's
// hold, or its blocks, keep the slab alive until the CAS succeeds.
func (st *Store) settle(d *descriptor, class mem.Class, change int, letGo bool) state {
	run := d.run(class) // after the CAS, the descriptor may be another slab's
	for {
		old := state(d.state.Load())
		next := old + state(change)
		if old.status() != held || letGo {
			next = next.atRest()
		}
		if !d.state.CAS(uint64(old), uint64(next)) {
			continue
		}
		if next == dead {
			if old&anchored != 0 {
				clear(d.anchors(class)[:])
			}
			st.retire(d, class, run)
		} else if status := next.status(); status != old.status() && status != full {
			indexOf(run.Region).add(rowOf(class, status), slotOf(run))
		}
		return next.status()
	}
}

// retire gives an empty slab's pages back, to serve any class.
func (st *Store) retire(d *descriptor, class mem.Class, run span.Run) {
	for p := mem.Pages(0); p < run.Pages; p += mem.TilePages {
		st.space.Map.Update(run.Start.Add(p.Bytes()), 0)
	}
	clear(d.free()[:(d.carved+63)/64])
	if isDense(class) {
		st.space.ForgetDense(run.Pages)
	}
	if d.hollowBlocks.Load() != 0 {
		d.hollowBlocks.Store(0)
		d.hollowPages.Store(0)
	}
	run.Free()
	st.bytes.Add(-int64(run.Pages.Bytes()))
}
