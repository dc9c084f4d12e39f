package heap

import (
	"github.com/quarry-alloc/quarry/aligned"
	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/osmem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
	"github.com/quarry-alloc/quarry/percpu"
	"github.com/quarry-alloc/quarry/realloc"
	"github.com/quarry-alloc/quarry/sizeclass"
)

// Resize changes the size of a block without moving it.
func (h *Heap) Resize(b []byte, size int) ([]byte, bool) {
	a := mem.Start(b)
	if usable := h.usableInSlab(a); size > 0 && size <= usable {
		return a.Block(size, usable), true
	} else if usable != 0 || h.isNil(a, cap(b)) {
		return b, false
	}
	call, ok := h.caches.Begin()
	if !ok {
		return b, false
	}
	defer h.end(call)
	old := h.mustFind(a)
	if size <= 0 || old.entry == 0 && size > old.usable {
		return b, false
	} else if old.entry == 0 {
		resized, ok := h.Resize(h.shadows.Twin(b), size)
		return h.shadows.Follow(b, resized, ok, 1), ok
	} else if resized := h.resize(call, old, size, false); resized != nil {
		return resized, true
	}
	return b, false
}

// Realloc changes the size of a block, moving it if it must.
func (h *Heap) Realloc(b []byte, size, align int) ([]byte, error) {
	align, err := aligned.Check(size, align)
	if err != nil {
		return b, err
	}
	a := mem.Start(b)
	if h.isNil(a, cap(b)) {
		return h.Alloc(size, align)
	}
	usable := h.usableInSlab(a)
	if usable == 0 || size == 0 || size > mem.MaxCachedSize {
		return h.reallocSlow(b, size, align)
	}

	if size <= usable && a&mem.Addr(align-1) == 0 {
		if worthMoving(usable, size, align) || !classMeets(usable, align) {
			return h.reallocSlow(b, size, align) // it can fall back on staying
		}
		return a.Block(size, usable), nil
	}
	moved, err := h.Alloc(size, align)
	if err != nil {
		return b, err
	}
	percpu.Pin() // so that Close cannot unmap either block during the copy
	if h.caches.IsOpen() {
		copy(moved, a.Block(usable, usable))
	}
	percpu.Unpin()
	h.Free(b)
	return moved, nil
}

// usableInSlab returns the usable size of the block at a if it is a live one in
// a slab, and otherwise 0.
func (h *Heap) usableInSlab(a mem.Addr) int {
	if b, ok := h.peek(a); ok && b.entry.Kind() == span.KindSlab {
		return b.usable
	}
	return 0
}

func (h *Heap) reallocSlow(b []byte, size, align int) ([]byte, error) {
	call, ok := h.caches.Begin()
	if !ok {
		return b, api.ErrClosed
	}
	defer h.end(call)
	old := h.mustFind(mem.Start(b))
	if size == 0 {
		h.free(call, old)
		return nil, nil
	} else if old.entry == 0 {
		resized, err := h.reallocSlow(h.shadows.Twin(b), size, align)
		return h.shadows.Follow(b, resized, err == nil, align), err
	}

	canStay := old.addr&mem.Addr(align-1) == 0
	kept, _ := realloc.InPlace(mem.Size(old.usable), mem.Size(size), !old.entry.Fixed())
	if old.entry.Kind() == span.KindHuge && size <= mem.MaxRunSize/8 && align <= mem.MaxRunAlign {
		kept = max(kept, mem.MaxRunSize) // staying would keep a whole mapping
	}
	shrinksAway := size <= old.usable && worthMoving(kept, size, align)
	// A run that went on growing would have to be copied when it is larger still.
	outgrows := old.entry.Kind() == span.KindRun && size > max(old.usable, mem.MaxRunSize)
	if canStay && !shrinksAway && !outgrows {
		if resized := h.stay(call, old, size, align); resized != nil {
			return resized, nil
		}
	}

	r := request{size: size, usable: aligned.Usable(mem.Size(size), mem.Size(align)), align: align}
	r.filling = h.space.IsFilling(old.addr, old.usable, r.usable)
	a, err := h.allocate(call, r)
	if err == nil {
		h.space.OS.Copy(a, old.addr, min(old.usable, size))
		h.free(call, old)
		return a.Block(size, r.usable), nil
	}
	// Shrinking in place cannot fail, and the search for room may have freed the pages that growth needs.
	if canStay {
		if resized := h.stay(call, old, size, align); resized != nil {
			return resized, nil
		}
	}
	if a = h.carry(call, old, r); a != 0 {
		return a.Block(size, r.usable), nil
	}
	h.refusals.Add(1)
	return b, err
}

// carry is a move that needs room only for the growth, or returns 0. It takes a mapping, so only a
// few blocks at a time may be large enough.
func (h *Heap) carry(call percpu.Call, old heapBlock, r request) mem.Addr {
	if limit := h.space.Limit(); r.usable < old.usable || int64(r.usable) > min(limit, largestBlock) || int64(old.usable) < max(limit/64, mem.MaxFixedSize) {
		return 0
	}
	a, err := h.space.Carry(old.addr, old.usable, r.usable, r.align)
	if err != nil {
		return 0
	}
	call.Count(r.usable)
	h.freePages(call, old)
	h.resample(a, r.usable)
	return a
}

// stay is Realloc without a copy, for a block that meets align. It may give nil.
func (h *Heap) stay(call percpu.Call, b heapBlock, size, align int) []byte {
	resized := h.resize(call, b, size, align <= osmem.PageSize())
	if resized != nil && b.entry.Kind() == span.KindSlab && !classMeets(b.usable, align) {
		h.store.Anchor(b.addr, b.entry.Class()) // it meets align by luck, and another block of its class may not
	}
	return resized
}

// classMeets reports whether every slab block of a usable size meets align.
func classMeets(usable, align int) bool { return usable&(align-1) == 0 && align <= mem.TileSize }

func worthMoving(usable, size, align int) bool {
	return realloc.WorthMoving(mem.Size(usable), mem.Size(aligned.Usable(mem.Size(size), mem.Size(align))))
}

// resize changes a block's size without copying it, or returns nil. A huge block
// may get a new address if mayRemap is set.
func (h *Heap) resize(call percpu.Call, b heapBlock, size int, mayRemap bool) []byte {
	usable, ok := realloc.InPlace(mem.Size(b.usable), mem.Size(size), !b.entry.Fixed())
	switch {
	case !ok || int64(usable) > max(min(h.space.Limit(), largestBlock), int64(b.usable)):
		return nil
	case usable == b.usable:
		return b.addr.Block(size, usable)
	}
	a, err := h.resizeOnce(call, b, usable, mayRemap)
	for room := (reclaim{need: usable - b.usable}); err != nil && room.make(h, call); {
		a, err = h.resizeOnce(call, b, usable, mayRemap)
	}
	if a == 0 {
		return nil
	}
	call.Count(usable - b.usable)
	h.forget(b) // to the profiler, one block has gone and another has come
	h.resample(a, usable)
	h.trimIfGrown(call, usable-b.usable)
	return a.Block(size, usable)
}

func (h *Heap) resizeOnce(call percpu.Call, b heapBlock, usable int, mayRemap bool) (mem.Addr, error) {
	if b.entry.Kind() == span.KindHuge {
		return h.space.ResizeHuge(h.space.HugeAt(b.addr), usable, mayRemap)
	}
	h.caches.Trim(call, b.addr, b.entry)
	run, pages := h.space.RunAt(b.addr, mem.PagesFor(b.usable)), mem.PagesFor(usable)
	for class := range h.space.ParkedInTheWay(run, pages) {
		h.caches.Flush(call, class, class)
	}
	if ok, err := h.space.Resize(run, pages); !ok {
		return 0, err
	}
	h.space.Map.SetRun(run, span.RunEntry(b.addr, sizeclass.Of(mem.Size(usable))).From(call.P(), 0))
	return b.addr, nil
}
