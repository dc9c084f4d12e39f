package slab

import (
	"math/bits"
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/atom"
	"github.com/quarry-alloc/quarry/internal/mem"
	"github.com/quarry-alloc/quarry/internal/span"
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

// index finds the listed slabs of one region, lowest first, which packs live
// blocks together and lets the higher slabs empty.
//
// It has a bit for each class and slot, and a summary bit for each cache line of
// those. A set bit is only a hint, to be checked against the level below. But no
// listed slab is lost: add sets bits from the bottom up, and holdListed clears a
// bit before it looks below it, so one of them sees the other.
type index struct {
	summary [mem.SlabClasses]atom.Word
	lines   [lines][mem.SlabClasses][lineWords]atom.Word
}

// Annex returns the room that a [Store] needs in each region.
func Annex() span.Annex {
	return span.Annex{
		HeaderBytes: int(unsafe.Sizeof(index{})),
		SlotBytes:   int(unsafe.Sizeof(descriptor{})),
		SlotPages:   minPages,
	}
}

func slotOf(run span.Run) slot { return slot(run.Page()) / slot(minPages) }

func indexOf(r *span.Region) *index { return mem.At[index](r.Annex()) }

func descriptorAt(r *span.Region, s slot) *descriptor {
	return mem.At[descriptor](r.Annex() + mem.Addr(unsafe.Sizeof(index{})+uintptr(s)*unsafe.Sizeof(descriptor{})))
}

func (x *index) add(class mem.Class, s slot) {
	x.lines[s/lineSlots][class][s%lineSlots/64].Set(1 << (s % 64))
	x.summary[class].Set(1 << (s / lineSlots))
}

// holdListed returns a slab with free blocks, which the caller then holds, or nil.
func (st *Store) holdListed(class mem.Class) *descriptor {
	for r := st.space.First(); r != nil; r = r.Next() {
		x := indexOf(r)
		for summary := x.summary[class].Load(); summary != 0; summary &= summary - 1 {
			line := slot(bits.TrailingZeros64(summary))
			if d := holdInLine(r, class, line); d != nil {
				return d
			}
			x.summary[class].Clear(1 << line)
			for i := range lineWords {
				if x.lines[line][class][i].Load() != 0 {
					x.summary[class].Set(1 << line)
				}
			}
		}
	}
	return nil
}

func holdInLine(r *span.Region, class mem.Class, line slot) *descriptor {
	for i := range slot(lineWords) {
		word := &indexOf(r).lines[line][class][i]
		for hints := word.Load(); hints != 0; hints &= hints - 1 {
			bit := slot(bits.TrailingZeros64(hints))
			if d := descriptorAt(r, line*lineSlots+i*64+bit); word.Clear(1<<bit) != 0 && d.hold(class) {
				return d
			}
		}
	}
	return nil
}
