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
// such slab is lost: add sets bits from the bottom up, and a search clears a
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

// holdFirst returns the lowest slab that is listed, or bare, which the caller then
// holds; or nil.
func (st *Store) holdFirst(class mem.Class, status state) *descriptor {
	for _, d := range st.slabs(class, status, 0, true) {
		if d.hold(class, status) {
			return d
		}
	}
	return nil
}

// listedSlabs leaves the index as it is, except in a store whose owner evacuates. That one looks
// often, also in classes that nobody allocates from.
func (st *Store) listedSlabs(class mem.Class, from place) iter.Seq2[place, *descriptor] {
	return st.slabs(class, listed, from, st.evacuated)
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

// place orders the slots of all regions.
type place uint64

const regionPlaces = place(lines * lineSlots)

// slabs iterates over the slabs that seem to have a class and a status, from a place on. Until the
// caller holds one, what it reads there is only advice. If tidy is set it drops stale hints, and
// looks again at whatever that hid from others.
func (st *Store) slabs(class mem.Class, status state, from place, tidy bool) iter.Seq2[place, *descriptor] {
	return func(yield func(place, *descriptor) bool) {
		row, base := rowOf(class, status), place(0)
		for r := st.space.First(); r != nil; r, base = r.Next(), base+regionPlaces {
			x := indexOf(r)
			for summary := x.summary[row].Load(); summary != 0; summary &= summary - 1 {
				line, some := slot(bits.TrailingZeros64(summary)), false
				for again := base+place((line+1)*lineSlots) > from; again; again = tidy && !some && x.summarize(row, line) {
					for i := range slot(lineWords) {
						for hints := x.lines[line][row][i].Load(); hints != 0; hints &= hints - 1 {
							s := line*lineSlots + i*64 + slot(bits.TrailingZeros64(hints))
							if at := base + place(s); at < from {
								some = true
							} else if d := descriptorAt(r, s); d.is(class, status) || tidy && x.recheck(s, d, class, status) {
								if some = true; !yield(at, d) {
									return
								}
							}
						}
					}
				}
			}
		}
	}
}

// recheck clears a slot's bit, unless its slab has the status after all, and reports whether it has.
func (x *index) recheck(s slot, d *descriptor, class mem.Class, status state) bool {
	x.lines[s/lineSlots][rowOf(class, status)][s%lineSlots/64].Clear(1 << (s % 64))
	if !d.is(class, status) {
		return false
	}
	x.add(rowOf(class, status), s)
	return true
}

func (d *descriptor) is(class mem.Class, status state) bool {
	s := state(d.state.Load())
	return s.status() == status && s.class() == class
}
