package heap

import (
	"fmt"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
	"github.com/quarry-alloc/quarry/percpu"
	"github.com/quarry-alloc/quarry/sizeclass"
	"github.com/quarry-alloc/quarry/slab"
)

func (h *Heap) freeInGo(a mem.Addr, capacity int) {
	h.caches.Push(a, func(a mem.Addr) { h.freeSlow(a, capacity) })
}

func (h *Heap) freeSlow(a mem.Addr, capacity int) {
	if h.isNil(a, capacity) {
		return
	}
	call, ok := h.caches.Begin()
	if !ok {
		return
	}
	defer h.end(call)
	h.free(call, h.mustFind(a))
}

// isNil reports whether a slice is nil, or has no capacity and names no block, live or freed.
func (h *Heap) isNil(a mem.Addr, capacity int) bool {
	return a == 0 || capacity == 0 && h.namesNothing(a)
}

func (h *Heap) namesNothing(a mem.Addr) bool {
	call, ok := h.caches.Begin()
	if !ok {
		return false
	}
	defer call.End()
	b, live := h.find(a)
	return !live && h.diagnose(b) != span.InFreeMemory
}

// heapBlock is a live block. A shadow has no entry.
type heapBlock struct {
	addr   mem.Addr
	entry  span.Entry
	key    span.Key // a slab's marks, and otherwise the profile's sample or 0
	usable int
}

func (h *Heap) free(call percpu.Call, b heapBlock) {
	if b.entry == 0 {
		h.free(call, h.mustFind(h.shadows.Free(b.addr)))
	} else if b.entry.Kind() == span.KindSlab {
		h.caches.Put(call, b.entry.Class(), b.addr)
	} else if !b.entry.Cacheable() || !h.caches.PutRun(call, b.addr, b.entry) {
		h.freePages(call, b)
	}
}

// freePages frees a run or a huge block, past the caches.
func (h *Heap) freePages(call percpu.Call, b heapBlock) {
	if h.caches.Trim(call, b.addr, b.entry); !h.space.Map.Replace(b.addr, b.entry.Exact(), 0) {
		panic(invalidFree(b.addr, span.InFreeMemory))
	}
	if h.forget(b); b.entry.Kind() == span.KindHuge {
		h.space.FreeHuge(h.space.HugeAt(b.addr))
	} else {
		h.space.RunAt(b.addr, runPages(b.usable)).Free()
	}
	call.Count(-b.usable)
}

// find returns the live block that starts at a, if there is one. It is safe to
// call while pinned.
func (h *Heap) find(a mem.Addr) (heapBlock, bool) {
	entry, key := h.space.Map.Find(a)
	b := heapBlock{a, entry, key, sizeclass.Size(entry.Class())}
	switch entry.Kind() {
	case span.KindSlab:
		return b, h.store.IsLive(a, entry, slab.Marks(key))
	case span.KindRun:
		return b, entry.Offset(a) == 0
	case span.KindNone:
		b.usable = h.shadows.Usable(a)
		return b, b.usable != 0
	}
	return h.findHuge(b)
}

// findHuge is find for an address that had the entry of a huge block a moment ago.
func (h *Heap) findHuge(b heapBlock) (heapBlock, bool) {
	huge := h.space.HugeAt(b.addr)
	if huge == nil {
		return b, false
	}
	size, start := huge.Size(), huge.Start()
	// If a region has been mapped here since, that was no huge block's record. Regions
	// stay mapped, so the entry cannot have changed back.
	now, _ := h.space.Map.Reload(b.addr)
	return heapBlock{b.addr, b.entry, b.key, size}, start == b.addr && now.Kind() == span.KindHuge
}

func (h *Heap) mustFind(a mem.Addr) heapBlock {
	b, ok := h.find(a)
	if !ok {
		panic(h.shadows.Explain(a, invalidFree(a, h.diagnose(b))))
	}
	return b
}

// misuses says what is wrong with a pointer that is not a live block.
var misuses = [...]string{
	span.Outside:      "is foreign: it is not from this heap; " + mem.AppendHint,
	span.InBlock:      "is an interior pointer, not the first byte of a block",
	span.InFreeMemory: "is already free (double free)",
}

func invalidFree(a mem.Addr, place span.Place) error {
	return fmt.Errorf("%w: %#x %s", api.ErrInvalidFree, uintptr(a), misuses[place])
}

// diagnose explains what find rejected.
func (h *Heap) diagnose(b heapBlock) span.Place {
	switch {
	case b.entry.Kind() != span.KindSlab:
		return max(h.space.Locate(b.addr, sizeclass.Size), h.shadows.Locate(b.addr)) // one is Outside
	case int(b.entry.Offset(b.addr))%b.usable != 0:
		return span.InBlock
	}
	return span.InFreeMemory
}
