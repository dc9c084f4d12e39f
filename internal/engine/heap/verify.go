//go:build quarryhooks

package heap

import (
	"fmt"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
	"github.com/quarry-alloc/quarry/sizeclass"
	"github.com/quarry-alloc/quarry/slab"
)

// Verify walks the whole of h, whose live blocks must be exactly those listed, each
// with its full cap. No call or sweep may be running.
func (h *Heap) Verify(live [][]byte) error { return h.Walk(live, true, false) }

// Walk is Verify with the settings of a walk.
func (h *Heap) Walk(live [][]byte, thorough, unmapFailed bool) error {
	return walk{thorough: thorough, unmapFailed: unmapFailed}.verify(h, live)
}

// walk is one check of a whole heap.
type walk struct {
	// thorough also reads bookkeeping that should never have been touched, which
	// takes a few milliseconds.
	thorough bool
	// unmapFailed allows for mappings that the heap counts but no longer lists.
	unmapFailed bool

	pages  *span.Root
	owners map[mem.Addr]blockOwner // the blocks that the walk has yet to meet
	out    int64                   // the usable bytes of those that it has met
}

// blockOwner is a claim to a block, by a cache or by the heap's user.
type blockOwner struct {
	usable int
	cached bool
}

// verify checks that every page and block of h has exactly one owner, and that
// the accounts add up. live lists all the blocks in use, each with its full cap.
// No call may be running, not even a sweep.
func (w walk) verify(h *Heap, live [][]byte) error {
	caches, err := h.caches.Verify()
	if err != nil {
		return err
	}
	pages, err := h.space.Verify(pagesOfEntry, w.thorough)
	if err != nil {
		return err
	}
	w.pages = h.space.Map.Root
	if err := w.listOwners(caches.Blocks, live); err != nil {
		return err
	}
	err = h.store.Verify(pages.Holdings, caches.Holders, w.thorough, func(a mem.Addr, class mem.Class) error {
		return w.meet(a, sizeclass.Size(class), true)
	})
	if err != nil {
		return err
	}
	if err := w.meetLarge(pages); err != nil {
		return err
	}
	for a, owner := range w.owners {
		return fmt.Errorf("block %#x %+v is free or absent as far as the slabs and spans know", a, owner)
	}

	if out := h.caches.Out(); out != w.out {
		return fmt.Errorf("the shards count %d bytes as out, but live and cached blocks add up to %d", out, w.out)
	}
	mapped := h.space.OS.Mapped.Load() - pages.Mapped - caches.Mapped
	metadata := h.space.OS.Metadata.Load() - pages.Metadata - caches.Mapped
	if metadata < 0 || metadata > mapped || mapped != 0 && !w.unmapFailed {
		return fmt.Errorf("%d mapped bytes and %d of metadata are counted but belong to nothing", mapped, metadata)
	}
	return nil
}

func pagesOfEntry(e span.Entry) mem.Pages {
	if e.Kind() == span.KindSlab {
		return slab.PagesOf(e.Class())
	}
	return runPages(sizeclass.Size(e.Class() + e.Extra()))
}

func (w *walk) listOwners(cached map[mem.Addr]mem.Class, live [][]byte) error {
	w.owners = make(map[mem.Addr]blockOwner, len(cached)+len(live))
	for a, class := range cached {
		w.owners[a] = blockOwner{sizeclass.Size(class), true}
	}
	for _, b := range live {
		if b == nil {
			continue
		}
		if other, twice := w.owners[mem.Start(b)]; twice {
			return fmt.Errorf("live block %#x has a second owner: %+v", mem.Start(b), other)
		}
		w.owners[mem.Start(b)] = blockOwner{cap(b), false}
	}
	return nil
}

func (w *walk) meetLarge(pages *span.Survey) error {
	for _, h := range pages.Holdings {
		if h.Entry.Kind() == span.KindSlab {
			continue
		}
		if owner := w.owners[h.Start]; owner.cached != (h.Entry.Kind() == span.KindNone) {
			return fmt.Errorf("run %#x has the entry %#x, and the owner %+v", h.Start, h.Entry, owner)
		}
		if err := w.meet(h.Start, sizeclass.Size(h.Entry.Class()), false); err != nil {
			return err
		}
	}
	for a, usable := range pages.Huge {
		if err := w.meet(a, usable, false); err != nil {
			return err
		}
	}
	return nil
}

// meet finds the owner of a block that the slabs or spans have handed out.
func (w *walk) meet(a mem.Addr, usable int, inSlab bool) error {
	owner, ok := w.owners[a]
	delete(w.owners, a)
	w.out += int64(usable)
	switch {
	case !ok:
		return fmt.Errorf("block %#x of %d bytes is lost: it is neither live, cached nor free", a, usable)
	case owner.usable != usable:
		return fmt.Errorf("block %#x of %d bytes has the owner %+v", a, usable, owner)
	case inSlab && owner.cached:
		return slab.MarksAt(w.pages, a).VerifyFree(a, usable)
	case inSlab && slab.MarksAt(w.pages, a).IsFree(a):
		return fmt.Errorf("live block %#x is marked as free", a)
	}
	return nil
}
