package heap

import (
	"github.com/quarry-alloc/quarry/aligned"
	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/inline"
	"github.com/quarry-alloc/quarry/internal/mem"
	"github.com/quarry-alloc/quarry/internal/span"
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

// AllocInline is Alloc, or AllocZeroed if zero is set. Its caller gets a copy of the
// fast path, and saves a call.
func (h *Heap) AllocInline(size, align int, zero bool) ([]byte, error) {
	return inline.Try(func() ([]byte, error) {
		if last := mem.Offset(size - 1); last < sizeclass.Tabled && align&^aligned.Default == 0 {
			return h.caches.Pop(sizeclass.OfTabled(last), size, zero, func() ([]byte, error) { return h.allocSlow(size, 0, zero) })
		}
		return h.allocUnusual(size, align, zero)
	})
}

// allocUnusual is the fast path for a larger size or another alignment.
func (h *Heap) allocUnusual(size, align int, zero bool) ([]byte, error) {
	class := aligned.Class(mem.Size(size), mem.Size(align))
	return h.caches.Pop(class, size, zero, func() ([]byte, error) { return h.allocSlow(size, align, zero) })
}

// request is an allocation that has been validated.
type request struct {
	usable, align int
	zero          bool
	alone         bool // a run to itself, even if it is small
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
	r := request{usable: aligned.Usable(mem.Size(size), mem.Size(align)), align: align, zero: zero}
	a, err := h.allocate(call, r)
	if err != nil {
		call.CountRefusal()
		return nil, err
	}
	return a.Block(size, r.usable), nil
}

// allocate serves a request, making room if it has to.
func (h *Heap) allocate(call percpu.Call, r request) (mem.Addr, error) {
	if int64(r.usable) > h.largest {
		return 0, h.refuseSize()
	}
	if h.caches.Spend(call, r.usable) {
		// Better to lose a sample than to refuse a block that a slab could give.
		if a, err := h.allocateOnce(call, request{r.usable, r.align, r.zero, true}); err == nil {
			h.sample(a, r.usable)
			return a, nil
		}
	}
	a, err := h.allocateOnce(call, r)
	for room := (reclaim{need: r.usable}); err != nil; {
		if !room.make(h, call) {
			return 0, h.refuse(err)
		}
		a, err = h.allocateOnce(call, r)
	}
	return a, nil
}

func (h *Heap) allocateOnce(call percpu.Call, r request) (a mem.Addr, err error) {
	switch {
	case r.usable <= mem.MaxCachedSize && r.align <= mem.PageSize && !r.alone:
		a, err = h.allocateCached(call, r)
	case r.usable <= mem.MaxRunSize && r.align <= mem.MaxRunAlign:
		a, err = h.allocateRun(call, r)
	default:
		if a, err = h.space.AllocHuge(r.usable, r.align, r.zero); err == nil {
			call.Count(r.usable)
		}
	}
	if err == nil {
		h.trimIfGrown(call)
	}
	return a, err
}

func (h *Heap) allocateCached(call percpu.Call, r request) (mem.Addr, error) {
	a, err := h.caches.Get(call, sizeclass.Of(mem.Size(r.usable)))
	if err == nil {
		h.store.Marks().HandOut(a, r.usable, r.zero)
	}
	return a, err
}

func (h *Heap) allocateRun(call percpu.Call, r request) (mem.Addr, error) {
	run, isZero, err := h.space.Alloc(mem.PagesFor(r.usable), mem.PagesFor(r.align), r.zero)
	if err != nil {
		return 0, err
	}
	if !isZero {
		slab.MarkLive(run.Start) // an earlier block here may have left its mark
	}
	h.space.Map.Set(run.Start, span.RunEntry(run.Start, sizeclass.Of(mem.Size(r.usable))), mem.AddrOf(run.Region))
	call.Count(r.usable)
	return run.Start, nil
}
