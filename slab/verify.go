//go:build quarryhooks

package slab

import (
	"math/bits"
	"slices"

	"github.com/quarry-alloc/quarry/internal/base/hook"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
)

// Verify states the invariants of the slabs among holdings, while no call is running. It
// calls out for every block that is neither on a free list, hollow nor uncarved.
func (st *Store) Verify(holdings []span.Holding, thorough bool, out func(mem.Addr, mem.Class)) {
	var dense int64
	inUse := make(map[*descriptor]bool)
	for _, h := range holdings {
		if d := descriptorAt(h.Region, slotOf(h.Run)); h.Entry.Kind() == span.KindSlab {
			st.verifyState(d, h)
			st.verifyBlocks(d, h.Entry.Class(), out)
			if inUse[d] = true; isDense(h.Entry.Class()) {
				dense += int64(h.Pages.Bytes())
			}
		}
	}
	hook.Require(dense == st.space.Dense(), "%d bytes are counted as dense, but there are %d", st.space.Dense(), dense)
	for r := st.space.First(); r != nil; r = r.Next() {
		for s := range st.space.Slots(r, thorough) {
			if d := descriptorAt(r, slot(s)); !inUse[d] && (d.state.Load()|d.hollowPages.Load()|uint64(d.unused()) != 0 || *mem.At[bitmap](r.Slot(longLists, s)) != bitmap{} || *mem.At[bitmap](r.Slot(anchorLists, s)) != bitmap{}) {
				hook.Violated("descriptor %d has no slab, but has the state %#x, or free, hollow or anchored parts", s, d.state.Load())
			}
		}
	}
	for class := range st.moves {
		hook.Require(st.moves[class].Load()%oneMoved == 0, "a move of class %d is counted as under way", class)
	}
}

func (st *Store) verifyState(d *descriptor, h span.Holding) {
	class, s, at, free := h.Entry.Class(), state(d.state.Load()), slotOf(h.Run), 0
	require := func(holds bool, otherwise string) {
		hook.Require(holds, "the slab at page %d, in state %#x with %d carved and %d free: %s", h.Page(), s, d.carved, free, otherwise)
	}
	require(s.status() != dead && s.class() == class && d.run(class) == h.Run && st.descriptorOf(h.Start) == d, "its descriptor is not its own")
	for i := range (shapes[class].capacity + 63) / 64 {
		free += bits.OnesCount64(d.free()[i].Load())
	}
	require(int(d.carved) <= shapes[class].capacity && s.out()+s.hollow()+free == int(d.carved), "its blocks do not add up")
	require(h.CleanPages() == span.PageSet(d.hollowPages.Load()), "its hollow pages are not those that are not committed")
	require(s.hollow() == blockSet(d.hollowBlocks.Load()).count(), "its hollow blocks are miscounted")
	require(s == s.atRest(), "it is still held, or empty, or its status does not follow from its counts")
	x, row := indexOf(h.Region), rowOf(class, s.status())
	require(s.status() == full || x.lines[at/lineSlots][row][at%lineSlots/64].Load()>>(at%64)&(x.summary[row].Load()>>(at/lineSlots))&1 != 0, "the index hides its free blocks")
}

func (st *Store) verifyBlocks(d *descriptor, class mem.Class, out func(mem.Addr, mem.Class)) {
	shape := &shapes[class]
	for i := range shape.capacity {
		a, carved := d.start.Add(i*shape.size), i < int(d.carved)
		switch entry, free := st.space.Map.Lookup(a), d.free()[i/64].Load()>>(i%64)&1 != 0; {
		case d.hollowBlocks.Load()>>i&1 != 0:
			hook.Require(!free && entry.Hollow(), "hollow block %#x is on the free list, or has the entry %#x", a, entry)
		case class >= firstHollowed && d.missing(d.run(class), shape, i) != 0:
			hook.Violated("block %#x is not hollow, but some of its memory is", a)
		case carved != (DivisorOf(entry.Class()).Admits(entry, a) || entry.Hollow()):
			hook.Violated("%d blocks are carved, but the entry of block %d has the limit %d", d.carved, i, entry.Limit())
		case free && !carved:
			hook.Violated("block %#x is both uncarved and on the free list", a)
		case free:
			MarksAt(st.space.Map.Root, a).VerifyFree(a, shape.size)
		case carved:
			out(a, class)
		}
	}
}

// VerifyFree checks the mark of a free block, and samples the rest if the mark says that it is zero.
func (m Marks) VerifyFree(a mem.Addr, size int) {
	if !m.IsFree(a) || *mem.At[Marks](a)^Marks(a) == m|1 && slices.Max(a.Block(size, size)[8:min(size, 256)]) != 0 {
		hook.Violated("block %#x is not marked as free, or is wrongly marked as zero", a)
	}
}
