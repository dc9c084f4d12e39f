package slab

import (
	"iter"
	"math/bits"
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
)

// slot is the position of a descriptor in its region. No two slabs share one,
// because each has at least minPages.
type slot uint

const (
	lineWords = mem.CacheLine / 8
	lineSlots = lineWords * 64
	lines     = span.MaxRegionPages / minPages / lineSlots
)

const _ = uint(64 - lines) // a summary is one word

// row is the part of an index for one class and status.
type row uint

const rows = row(2*mem.SlabClasses - firstHollowed)

func rowOf(class mem.Class, status state) row {
	if status == bare {
		return row(class + mem.SlabClasses - firstHollowed)
	}
	return row(class)
}

// index finds the listed and bare slabs of one region, lowest first, which packs live
// blocks together and lets the higher slabs empty.
//
// It has a bit for each row and slot, and a summary bit for each cache line of
// those. A set bit is only a hint, to be checked against the level below. But no
// such slab is lost: add sets bits from the bottom up, and holdFirst clears a
// bit before it looks below it, so one of them sees the other.
type index struct {
	summary [rows]atom.Word
	lines   [lines][rows][lineWords]atom.Word
}

// The arrays of a region's annex.
const descriptors, longLists, anchorLists = 0, 1, 2

// Annex returns the room that a [Store] needs in each region.
func Annex() span.Annex {
	return span.Annex{
		HeaderBytes: int(unsafe.Sizeof(index{})),
		SlotBytes:   [...]int{descriptors: int(unsafe.Sizeof(descriptor{})), longLists: len(bitmap{}) * 8, anchorLists: len(bitmap{}) * 8},
		SlotPages:   minPages,
	}
}

func slotOf(run span.Run) slot { return slot(run.Page()) / slot(minPages) }

func indexOf(r *span.Region) *index { return mem.At[index](r.Annex()) }

func descriptorAt(r *span.Region, s slot) *descriptor {
	return mem.At[descriptor](r.Slot(descriptors, int(s)))
}

func (x *index) add(row row, s slot) {
	x.lines[s/lineSlots][row][s%lineSlots/64].Set(1 << (s % 64))
	x.summary[row].Set(1 << (s / lineSlots))
}

// drop clears a slot's bit, and reports whether it was set.
func (x *index) drop(row row, s slot) bool {
	return x.lines[s/lineSlots][row][s%lineSlots/64].Clear(1<<(s%64)) != 0
}

// holdFirst returns the lowest slab that is listed, or bare, which the caller then
// holds; or nil.
func (st *Store) holdFirst(class mem.Class, status state) *descriptor {
	row := rowOf(class, status)
	for r := st.space.First(); r != nil; r = r.Next() {
		x := indexOf(r)
		for summary := x.summary[row].Load(); summary != 0; summary &= summary - 1 {
			line := slot(bits.TrailingZeros64(summary))
			for again := true; again; again = x.summarize(row, line) {
				if d := holdInLine(r, class, status, line); d != nil {
					return d
				}
			}
		}
	}
	return nil
}

// summarize clears a line's summary bit, unless the line has a hint, and reports
// whether it has. Such a hint was hidden from others for a moment.
func (x *index) summarize(row row, line slot) bool {
	x.summary[row].Clear(1 << line)
	for i := range lineWords {
		if x.lines[line][row][i].Load() != 0 {
			x.summary[row].Set(1 << line)
			return true
		}
	}
	return false
}

func holdInLine(r *span.Region, class mem.Class, status state, line slot) *descriptor {
	x, row := indexOf(r), rowOf(class, status)
	for s := range x.hints(row, line) {
		if d := descriptorAt(r, s); x.drop(row, s) && d.hold(class, status) {
			return d
		}
	}
	return nil
}

// place orders the slots of all regions.
type place uint64

const regionPlaces = place(lines * lineSlots)

// listedSlabs iterates over the slabs of a class that seem to be listed, from a place
// on. Until the caller holds one, what it reads there is only advice.
//
// It leaves the index as it is, except in a store whose owner evacuates. That one
// looks often, also in classes that nobody allocates from, and so drops stale hints.
func (st *Store) listedSlabs(class mem.Class, from place) iter.Seq2[place, *descriptor] {
	return func(yield func(place, *descriptor) bool) {
		row, base := rowOf(class, listed), place(0)
		for r := st.space.First(); r != nil; r, base = r.Next(), base+regionPlaces {
			x := indexOf(r)
			for summary := x.summary[row].Load(); summary != 0; summary &= summary - 1 {
				line, some := slot(bits.TrailingZeros64(summary)), false
				if base+place((line+1)*lineSlots) <= from {
					continue
				}
				for s := range x.hints(row, line) {
					at, d := base+place(s), descriptorAt(r, s)
					switch some = true; {
					case at < from:
					case d.isListed(class):
						if !yield(at, d) {
							return
						}
					case st.evacuated:
						if x.drop(row, s); d.isListed(class) {
							x.add(row, s)
						}
					}
				}
				if !some && st.evacuated {
					x.summarize(row, line)
				}
			}
		}
	}
}

// hints iterates over the slots whose bits are set in one line.
func (x *index) hints(row row, line slot) iter.Seq[slot] {
	return func(yield func(slot) bool) {
		for i := range slot(lineWords) {
			for hints := x.lines[line][row][i].Load(); hints != 0; hints &= hints - 1 {
				if !yield(line*lineSlots + i*64 + slot(bits.TrailingZeros64(hints))) {
					return
				}
			}
		}
	}
}

func (d *descriptor) isListed(class mem.Class) bool {
	s := state(d.state.Load())
	return s.status() == listed && s.class() == class
}
