package heap

import (
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
	"github.com/quarry-alloc/quarry/percpu"
)

// UsableSize returns the usable size of the live block that starts at b, or 0.
func (h *Heap) UsableSize(b []byte) int {
	if block, ok := h.peek(mem.Start(b)); ok {
		return block.usable
	}
	return 0
}

// peek is find outside a call. On a closed heap it finds nothing.
func (h *Heap) peek(a mem.Addr) (b heapBlock, ok bool) {
	caches := &h.caches // a nil h must fault here, and not while pinned
	percpu.Pin()
	if caches.IsOpen() {
		b, ok = h.find(a)
	}
	percpu.Unpin()
	return b, ok
}

// Relocate moves a block out of a sparse slab, and reports whether it did.
func (h *Heap) Relocate(b []byte) ([]byte, bool) {
	if h.isNil(mem.Start(b), cap(b)) {
		return b, false
	}
	call, ok := h.caches.Begin()
	if !ok {
		return b, false
	}
	defer h.end(call)
	old := h.mustFind(mem.Start(b))
	if old.entry == 0 {
		moved, ok := h.Relocate(h.shadows.Twin(b))
		return h.shadows.Follow(b, moved, ok, 1), ok
	} else if old.entry.Kind() != span.KindSlab || old.usable > mem.TileSize {
		return b, false // the pages around it can go back where it is
	}
	if a := h.store.Relocate(old.addr, old.entry.Class()); a != 0 {
		return a.Block(len(b), old.usable), true
	}
	return b, false
}
