//go:build quarryhooks

package heap

import (
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/hook"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
	"github.com/quarry-alloc/quarry/sizeclass"
	"github.com/quarry-alloc/quarry/slab"
)

// Verify checks that every page and block of h has exactly one owner, and that the accounts add
// up. live lists all the blocks in use, each with its full cap. No call or sweep may be running.
// If thorough is set it also reads bookkeeping that should never have been touched, which takes a
// few milliseconds. unmapFailed allows for mappings that the heap counts but no longer lists.
func (h *Heap) Verify(live [][]byte, thorough, unmapFailed bool) error {
	return hook.Check(func() {
		owners := make(owners)
		caches := h.caches.Verify(func(a mem.Addr, class mem.Class) { owners.add(a, owner{sizeclass.Size(class), true}) })
		for _, b := range live {
			if b != nil {
				owners.add(mem.Start(b), owner{cap(b), false})
			}
		}
		var out int64
		for _, o := range owners {
			out += int64(o.usable)
		}
		pages := h.space.Verify(pagesOfEntry, thorough)
		h.store.Verify(pages.Holdings, thorough, func(a mem.Addr, class mem.Class) {
			if marks := slab.MarksAt(h.space.Map.Root, a); owners.meet(a, sizeclass.Size(class)).cached {
				marks.VerifyFree(a, sizeclass.Size(class))
			} else if marks.IsFree(a) {
				hook.Violated("live block %#x is marked as free", a)
			}
		})
		for _, run := range pages.Holdings {
			if kind := run.Entry.Kind(); kind != span.KindSlab {
				cached := owners.meet(run.Start, sizeclass.Size(run.Entry.Class())).cached
				hook.Require(cached == (kind == span.KindNone), "run %#x has the entry %#x, and cached is %t", run.Start, run.Entry, cached)
			}
		}
		for a, usable := range pages.Huge {
			owners.meet(a, usable)
		}
		hook.Require(len(owners) == 0, "blocks are free or absent as far as the slabs and spans know: %+v", owners)
		hook.Require(h.caches.Out() == out, "the shards count %d bytes as out, but live and cached blocks add up to %d", h.caches.Out(), out)
		mapped, metadata := h.space.OS.Mapped.Load()-pages.Mapped-caches, h.space.OS.Metadata.Load()-pages.Metadata-caches
		hook.Require(0 <= metadata && metadata <= mapped && (mapped == 0 || unmapFailed), "%d mapped bytes and %d of metadata belong to nothing", mapped, metadata)
	})
}

func pagesOfEntry(e span.Entry) mem.Pages {
	if e.Kind() == span.KindSlab && e.Class() < mem.SlabClasses {
		return mem.PagesFor(slab.Size(e.Class()))
	}
	return runPages(sizeclass.Size(e.Class() + e.Extra()))
}

// owner is a claim to a block, by a cache or by the heap's user.
type owner struct {
	usable int
	cached bool
}

// owners has the blocks that a walk has yet to meet.
type owners map[mem.Addr]owner

func (m owners) add(a mem.Addr, o owner) {
	if other, twice := m[a]; twice {
		hook.Violated("block %#x has a second owner: %+v and %+v", a, other, o)
	}
	m[a] = o
}

// meet finds the owner of a block that the slabs or spans have handed out.
func (m owners) meet(a mem.Addr, usable int) owner {
	o := m[a]
	if delete(m, a); o.usable != usable {
		hook.Violated("block %#x of %d bytes is lost, or has the wrong owner: %+v", a, usable, o)
	}
	return o
}

// Committed returns the raw account, and what the pages and extents add up to.
func (h *Heap) Committed() (account, counted int64) {
	return h.space.Committed(), h.space.CountCommitted()
}

// FireSweeper does what the sweeper's timer would, and reports whether one was set.
func (h *Heap) FireSweeper() bool {
	set := h.sweeper.state.Load() != sweeperAsleep
	if set {
		h.sweeper.tick(h)
	}
	return set
}

// IsBusyFlag reports whether word is one that h writes with no fence.
func (h *Heap) IsBusyFlag(word unsafe.Pointer) bool { return h.caches.IsBusyFlag(word) }
