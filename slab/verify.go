//go:build quarryhooks

package slab

import (
	"errors"
	"fmt"
	"maps"
	"math/bits"
	"slices"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
)

// PagesOf returns the length of a slab of this class.
func PagesOf(class mem.Class) mem.Pages {
	if class >= mem.SlabClasses {
		return 0
	}
	return shapes[class].pages
}

// Verify checks the slabs among holdings while no call is running. holders has
// the slabs that caches hold, and the class of the bin that holds each. Verify
// calls out for every block that is neither on a free list nor uncarved.
func (st *Store) Verify(holdings []span.Holding, holders map[Held]mem.Class, thorough bool, out func(mem.Addr, mem.Class) error) error {
	holders = maps.Clone(holders)
	var dense int64
	inUse := make(map[*descriptor]bool)
	for _, h := range holdings {
		if h.Entry.Kind() != span.KindSlab {
			continue
		}
		d := descriptorAt(h.Region, slotOf(h.Run))
		id := Held(mem.AddrOf(d))
		err := st.verifyState(d, h, holders[id])
		if err == nil {
			err = st.verifyBlocks(d, h.Entry.Class(), out)
		}
		if err != nil {
			return fmt.Errorf("the slab of class %d at page %d: %w", h.Entry.Class(), h.Page(), err)
		}
		inUse[d] = true
		if isDense(h.Entry.Class()) {
			dense += int64(h.Pages.Bytes())
		}
		delete(holders, id)
	}
	if dense != st.space.DenseBytes() {
		return fmt.Errorf("%d bytes are counted as dense, but there are %d", st.space.DenseBytes(), dense)
	}
	if len(holders) != 0 {
		return fmt.Errorf("caches hold %d slabs that do not exist", len(holders))
	}
	for r := st.space.First(); r != nil; r = r.Next() {
		for s := range st.space.Slots(r, thorough) {
			if d := descriptorAt(r, slot(s)); !inUse[d] && (d.state.Load() != 0 || d.countFree() != 0 || d.hollowBlocks.Load()|d.hollowPages.Load() != 0) {
				return fmt.Errorf("descriptor %d has no slab, but has state %#x and %d free blocks", s, d.state.Load(), d.countFree())
			}
		}
	}
	return nil
}

func (d *descriptor) countFree() (n int) {
	for i := range d.free {
		n += bits.OnesCount64(d.free[i].Load())
	}
	return n
}

func (st *Store) verifyState(d *descriptor, h span.Holding, holder mem.Class) error {
	class, s, at := h.Entry.Class(), state(d.state.Load()), slotOf(h.Run)
	capacity, x := shapes[class].capacity, indexOf(h.Region)
	switch {
	case s.status() == dead || s.class() != class || d.run(class) != h.Run || st.space.Map.Owner(h.Start) != mem.AddrOf(d):
		return fmt.Errorf("its descriptor, with state %#x, is not its own", s)
	case int(d.carved) > capacity || s.out()+s.hollow()+d.countFree() != int(d.carved):
		return fmt.Errorf("%d blocks are out, %d hollow and %d free, but %d of %d are carved", s.out(), s.hollow(), d.countFree(), d.carved, capacity)
	case h.CleanPages() != span.PageSet(d.hollowPages.Load()):
		return fmt.Errorf("its pages %#b are not committed, but %#b are hollow", h.CleanPages(), d.hollowPages.Load())
	case s.hollow() != blockSet(d.hollowBlocks.Load()).count():
		return fmt.Errorf("%d blocks are counted as hollow, but they are %#b", s.hollow(), d.hollowBlocks.Load())
	case s.status() == held:
		if holder != class {
			return errors.New("it is held, but by no cache")
		}
	case holder != 0:
		return errors.New("a cache holds it, but its state is not held")
	case s.out() == 0:
		return errors.New("it is empty, but was not retired")
	case s != s.atRest():
		return fmt.Errorf("its state is %#x with %d of %d blocks out", s, s.out(), capacity)
	case s.status() != full:
		row := rowOf(class, s.status())
		word, summary := x.lines[at/lineSlots][row][at%lineSlots/64].Load(), x.summary[row].Load()
		if word>>(at%64)&1 == 0 || summary>>(at/lineSlots)&1 == 0 {
			return errors.New("it has free blocks, but the index hides it")
		}
	}
	return nil
}

func (st *Store) verifyBlocks(d *descriptor, class mem.Class, out func(mem.Addr, mem.Class) error) error {
	shape := &shapes[class]
	for i := range shape.capacity {
		a, carved := d.start.Add(i*shape.size), i < int(d.carved)
		entry := st.space.Map.Lookup(a)
		switch free := d.free[i/64].Load()>>(i%64)&1 != 0; {
		case d.hollowBlocks.Load()>>i&1 != 0:
			if free || !entry.Hollow() {
				return fmt.Errorf("hollow block %d is on the free list, or has the entry %#x", i, entry)
			}
		case class >= firstHollowed && d.missing(d.run(class), shape, i) != 0:
			return fmt.Errorf("block %d is not hollow, but some of its memory is", i)
		case carved != (DivisorOf(entry.Class()).Admits(entry, a) || entry.Hollow()):
			return fmt.Errorf("%d blocks are carved, but the entry of block %d has the limit %d", d.carved, i, entry.Limit())
		case free && !carved:
			return fmt.Errorf("block %d is both uncarved and on the free list", i)
		case free:
			if err := MarksAt(st.space.Map.Root, a).VerifyFree(a, shape.size); err != nil {
				return fmt.Errorf("on the free list: %w", err)
			}
		case carved:
			if err := out(a, class); err != nil {
				return err
			}
		}
	}
	return nil
}

// VerifyFree checks the mark of a free block, and samples the rest if the mark
// says that it is zero.
func (m Marks) VerifyFree(a mem.Addr, size int) error {
	if !m.IsFree(a) {
		return fmt.Errorf("block %#x is not marked as free", a)
	}
	const sampled = 256
	rest := a.Block(size, size)[8:min(size, sampled)]
	if *mem.At[Marks](a)^Marks(a) == m|1 && slices.Max(rest) != 0 {
		return fmt.Errorf("block %#x is marked as zero, but is not", a)
	}
	return nil
}

// VerifyMoves checks that no move is counted as under way.
func (st *Store) VerifyMoves() error {
	for class := range st.moves {
		if n := st.moves[class].Load() % oneMoved; n != 0 {
			return fmt.Errorf("%d moves of class %d are counted as under way", n, class)
		}
	}
	return nil
}
