package heap

import (
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
	"github.com/quarry-alloc/quarry/percpu"
	"github.com/quarry-alloc/quarry/sizeclass"
	"github.com/quarry-alloc/quarry/slab"
)

// These serve an owner that keeps a heap to itself, and packs it one slab at a time.

// LeaveToOwner says that the owner will call [Heap.Evacuate], which replaces hollowing.
// Call it before the first allocation.
func (h *Heap) LeaveToOwner() {
	h.store.LeaveToOwner()
	h.caches.KeepExact() // the owner counts each block by its class
}

// HasOwner reports whether [Heap.LeaveToOwner] has been called.
func (h *Heap) HasOwner() bool { return h.store.HasOwner() }

// LimitCaches has any Ps beyond the first n to call go without a cache, unless they have one.
func (h *Heap) LimitCaches(n int) { h.caches.Limit.Store(int64(n)) }

// SlabBytes returns the size of all slabs.
func (h *Heap) SlabBytes() int64 { return h.store.Bytes() }

// Footprint returns the bytes that the live block at a keeps from other uses, and
// whether they are pages of its own, and it a shadow. The heap must be open.
func (h *Heap) Footprint(a mem.Addr) (bytes int, ownPages, watched bool) {
	entry := h.space.Map.Lookup(a)
	if watched = entry == 0; watched {
		entry = h.shadows.TwinEntry(a)
	}
	if entry.Kind() == span.KindSlab {
		return sizeclass.Size(entry.Class()), false, watched
	}
	return runPages(h.mustFind(a).usable).Bytes(), true, watched
}

// BytesAround returns the size of the slabs and larger blocks that have any of the sorted
// addresses, which need not be live. The heap must be open.
func (h *Heap) BytesAround(addresses []mem.Addr) (bytes int64) {
	var end mem.Addr
	for _, a := range addresses {
		if a < end {
			continue
		}
		if entry, _ := h.space.Map.Find(a); entry.Kind() == span.KindSlab {
			size := slab.Size(entry.Class())
			bytes, end = bytes+int64(size), a.Add(size-int(entry.Offset(a)))
		} else if b, live := h.find(a); live {
			bytes, end = bytes+int64(runPages(b.usable).Bytes()), a.Add(b.usable)
		}
	}
	return bytes
}

// Evacuation is a [slab.Evacuation] that keeps the heap's accounts.
type Evacuation struct {
	slab.Evacuation
	heap *Heap
	call percpu.Call
}

// Evacuate begins to empty a sparse slab, or reports false if there is none to spare. It passes
// over those with any of the sorted addresses to avoid. The caller must call [Evacuation.End].
func (h *Heap) Evacuate(c *slab.Cursor, avoid []mem.Addr) (Evacuation, bool) {
	call, ok := h.caches.Begin()
	if !ok {
		return Evacuation{}, false
	}
	h.caches.DrainOwn(call) // a cached block would keep its slab
	e, ok := h.store.Evacuate(c, avoid)
	if !ok {
		h.end(call)
	}
	return Evacuation{e, h, call}, ok
}

// Blocks moves the twins of shadows, of which the owner knows nothing, and iterates over the rest.
func (e *Evacuation) Blocks(yield func(mem.Addr) bool) {
	e.Evacuation.Blocks(func(a mem.Addr) bool { return e.heap.shadows.Rehome(a, e.Take, e.Return, e.heap.Free) || yield(a) })
}

// End lets the slab go, and reports whether it was empty.
func (e *Evacuation) End() bool {
	defer e.heap.end(e.call)
	e.call.Count(e.Taken * e.BlockSize())
	return e.Evacuation.End()
}
