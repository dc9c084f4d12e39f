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

	"github.com/quarry-alloc/quarry/internal/atom"
	"github.com/quarry-alloc/quarry/internal/mem"
	"github.com/quarry-alloc/quarry/internal/span"
)

// descriptor describes one slab. It lives in the annex of the slab's region, at
// a position given by the slab's first page, and stays readable for good.
//
// While no goroutine is part-way through a call,
//
//	capacity = out + bits set in free + (capacity − carved)
//
// A goroutine that returns blocks sets their bits first and lowers out second,
// so out never undercounts: at zero, nobody else can be touching the slab.
type descriptor struct {
	state atom.Word

	// Fixed for the slab's life.
	start  mem.Addr
	region mem.Addr
	isZero bool // whether the blocks not yet carved are all zeros

	// The holder's.
	carved int // blocks handed out at least once
	cursor int // the word of free at which to look first

	_    [2]uint64
	free [maxBlocks / 64]atom.Word
}

// state packs a slab's status, class and count of blocks that are out, whether
// live or cached. The class is there so that a CAS made on a stale hint cannot
// take a slab of another class that has since reused the descriptor.
type state uint64

const (
	dead   state = iota << 40 // no slab here; the whole state is 0
	held                      // one goroutine or cache may take blocks
	listed                    // has free blocks, and is in the index
	full

	statusMask = full
	classShift = 32
)

func (s state) status() state    { return s & statusMask }
func (s state) class() mem.Class { return mem.Class(s >> classShift) }
func (s state) out() int         { return int(uint32(s)) }

func (s state) with(status state) state { return s&^statusMask | status }

func (d *descriptor) run(class mem.Class) span.Run {
	return span.Run{Region: mem.At[span.Region](d.region), Start: d.start, Pages: shapes[class].pages}
}

// create makes a slab, which the caller holds.
func (st *Store) create(class mem.Class) (*descriptor, error) {
	run, isZero, err := st.space.Alloc(shapes[class].pages, 1, false)
	if err != nil {
		return nil, err
	}
	d := descriptorAt(run.Region, slotOf(run))
	d.start, d.region, d.isZero = run.Start, mem.AddrOf(run.Region), isZero
	d.carved, d.cursor = 0, 0
	d.state.Store(uint64(held | state(class)<<classShift))
	for p := range run.Pages {
		st.space.Map.Set(run.Start.Add(p.Bytes()), span.SlabEntry(run.Start, class, 0), mem.AddrOf(d))
	}
	return d, nil
}

// hold makes the caller the holder of a listed slab of this class, if d is one.
// ABA cannot hurt: any slab in that state will do, and the caller reads the rest
// of the descriptor only afterwards.
func (d *descriptor) hold(class mem.Class) bool {
	for {
		old := state(d.state.Load())
		if old.status() != listed || old.class() != class {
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
	words := (d.carved + 63) / 64
	want := min(len(blocks), d.carved-state(d.state.Load()).out())
	n := 0
	for left := words; n < want && left > 0; left-- {
		word := &d.free[d.cursor]
		first := start.Add(d.cursor * 64 * size)
		found := word.Load()
		rest := found
		for ; rest != 0 && n < len(blocks); rest &= rest - 1 {
			blocks[n] = first.Add(bits.TrailingZeros64(rest) * size)
			n++
		}
		word.Clear(found &^ rest) // they are still set, since only the holder clears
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
	shape, marks := &shapes[class], st.marks
	n := min(len(blocks), shape.capacity-d.carved)
	if n == 0 {
		return 0
	}
	a := d.start.Add(d.carved * shape.size)
	for i := range blocks[:n] {
		marks.markNew(a, d.isZero)
		blocks[i] = a
		a = a.Add(shape.size)
	}
	d.carved += n
	entry := span.SlabEntry(d.start, class, d.carved*shape.size)
	for page := blocks[0] &^ (mem.PageSize - 1); page <= blocks[n-1]; page += mem.PageSize {
		st.space.Map.Update(page, entry)
	}
	return n
}

// settle adds change to the blocks that are out, lets go of the slab if letGo is
// set, and then lists or retires it if nobody holds it.
//
// The CAS publishes the count and the status together, so exactly one goroutine
// sees a slab become empty, or stop being full. ABA cannot hurt: the caller's
// hold, or its blocks, keep the slab alive until the CAS succeeds.
func (st *Store) settle(d *descriptor, class mem.Class, change int, letGo bool) {
	run := d.run(class) // after the CAS, the descriptor may be another slab's
	for {
		old := state(d.state.Load())
		next := old + state(change)
		switch {
		case old.status() == held && !letGo:
		case next.out() == 0:
			next = dead
		case next.out() < shapes[class].capacity:
			next = next.with(listed)
		default:
			next = next.with(full)
		}
		if !d.state.CAS(uint64(old), uint64(next)) {
			continue
		}
		if next == dead {
			st.retire(d, run)
		} else if next.status() == listed && old.status() != listed {
			indexOf(run.Region).add(class, slotOf(run))
		}
		return
	}
}

// retire gives an empty slab's pages back, to serve any class.
func (st *Store) retire(d *descriptor, run span.Run) {
	for p := range run.Pages {
		st.space.Map.Update(run.Start.Add(p.Bytes()), 0)
	}
	clear(d.free[:(d.carved+63)/64])
	run.Free()
}
