package heap

import (
	"fmt"

	"github.com/quarry-alloc/quarry/aligned"
	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/inline"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
	"github.com/quarry-alloc/quarry/percpu"
	"github.com/quarry-alloc/quarry/sizeclass"
	"github.com/quarry-alloc/quarry/slab"
)

// Alloc returns a block with unspecified contents.
//
//go:noinline
func (h *Heap) Alloc(size, align int) ([]byte, error) { return h.AllocInline(size, align, false) }

// AllocZeroed returns a zeroed block.
//
//go:noinline
func (h *Heap) AllocZeroed(size, align int) ([]byte, error) { return h.AllocInline(size, align, true) }

// allocInGo is Alloc, or AllocZeroed if zero is set.
func (h *Heap) allocInGo(size, align int, zero bool) ([]byte, error) {
	return inline.Try(func() ([]byte, error) {
		if last := mem.Offset(size - 1); last < mem.MaxBinSize && align&^aligned.Default == 0 {
			return h.caches.Pop(sizeclass.OfTabled(last), size, zero, func() ([]byte, error) { return h.allocSlow(size, 0, zero) })
		}
		return h.allocUnusual(size, align, zero)
	})
}

// allocUnusual is the fast path for a larger size or another alignment.
func (h *Heap) allocUnusual(size, align int, zero bool) ([]byte, error) {
	class := aligned.Class(mem.Size(size), mem.Size(align))
	return h.caches.Pop(class, size, zero, func() ([]byte, error) {
		if class >= mem.BinClasses && (align <= mem.PageSize || class < mem.SlabClasses) && (!zero || size <= mem.LongestStep) {
			if b := h.caches.PopLarge(class, size, zero); b != nil {
				return b, nil
			}
		}
		return h.allocSlow(size, align, zero)
	})
}

// request is an allocation that has been validated.
type request struct {
	size, usable, align int
	zero                bool
	alone               bool // a run to itself, even if it is small
	filling             bool // it replaces a buffer that is being filled
}

// slabClass returns the class whose slabs serve r, or 0 if none does.
func (r request) slabClass() mem.Class {
	if r.usable > mem.MaxSlabSize {
		return 0
	}
	return aligned.Class(mem.Size(r.usable), mem.Size(r.align))
}

func (h *Heap) allocSlow(size, align int, zero bool) ([]byte, error) {
	align, err := aligned.Check(size, align)
	if err != nil {
		return nil, err
	}
	call, ok := h.caches.Begin()
	if !ok {
		return nil, api.ErrClosed
	}
	defer h.end(call)
	if size == 0 {
		return nil, nil
	}
	r := request{size: size, usable: aligned.Usable(mem.Size(size), mem.Size(align)), align: align, zero: zero}
	a, err := h.allocate(call, r)
	if err != nil {
		h.refusals.Add(1)
		return nil, err
	}
	return a.Block(size, r.usable), nil
}

var errAbsurdSize = fmt.Errorf("%w: no system can map a block that large", api.ErrOutOfMemory)

// allocate serves a request, making room if it has to.
func (h *Heap) allocate(call percpu.Call, r request) (a mem.Addr, err error) {
	if int64(r.usable) > h.space.Limit() {
		return 0, h.refuse(span.ErrLimit)
	} else if int64(r.usable) > largestBlock {
		return 0, errAbsurdSize
	}
	profiled, watched := h.caches.Spend(r.usable)
	if sampled := r; profiled {
		sampled.alone = true
		if a, err = h.allocateOnce(call, sampled); err == nil {
			h.sample(a, r.usable)
		}
	}
	if !profiled || err != nil { // better to lose a sample than to refuse a block that a slab could give
		a, err = h.allocateOnce(call, r)
	}
	for room := (reclaim{need: r.usable, class: r.slabClass()}); err != nil; a, err = h.allocateOnce(call, r) {
		if !room.make(h, call) {
			return 0, h.refuse(err)
		}
	}
	if watched {
		a = h.shadows.Cast(a.Block(r.size, r.usable), h.space.Map.Lookup(a), r.align, r.zero)
	}
	return a, nil
}

func (h *Heap) allocateOnce(call percpu.Call, r request) (a mem.Addr, err error) {
	switch {
	case r.slabClass() != 0 && !r.alone:
		if a, err = h.caches.Get(call, r.slabClass()); err == nil {
			slab.HandOut(h.space.Map.Root, a, r.usable, r.zero)
		} else if r.usable > mem.TileSize {
			r.alone = true // a slab of these is long, and there may be room for one block
			a, err = h.allocateRun(call, r)
		}
	case r.usable <= mem.MaxRunSize && r.align <= mem.MaxRunAlign:
		a, err = h.allocateRun(call, r)
	default:
		if a, err = h.space.AllocHuge(r.usable, r.align, r.zero, r.filling); err == nil {
			call.Count(r.usable)
		}
	}
	if err == nil {
		h.trimIfGrown(call, r.usable)
	}
	return a, err
}

func (h *Heap) allocateRun(call percpu.Call, r request) (mem.Addr, error) {
	class := sizeclass.Of(mem.Size(r.usable))
	// A parked run would be fixed, and one of a strict alignment is not.
	if class < mem.CachedClasses && !r.alone && (r.align <= mem.TileSize || class >= mem.FixedClasses) {
		if a, _ := h.caches.GetCached(call, class); a&mem.Addr(r.align-1) != 0 {
			h.freePages(call, h.mustFind(a))
		} else if a != 0 {
			if r.zero {
				h.space.OS.Zero(a, r.usable)
			}
			return a, nil
		}
	}
	run, _, err := h.space.Alloc(runPages(r.usable), mem.PagesFor(r.align), r.zero, false)
	if err != nil {
		return 0, err
	}
	entry := span.PlainRunEntry(run.Start, class)
	if r.align > mem.TileSize {
		entry = span.RunEntry(run.Start, class)
	}
	h.space.Map.SetRun(run, entry.From(call.P(), 0))
	call.Count(r.usable)
	return run.Start, nil
}

// runPages returns the length of the run for a block.
func runPages(usable int) mem.Pages { return max(mem.PagesFor(usable), mem.TilePages) }
