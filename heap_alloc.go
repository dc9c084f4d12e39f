package quarry

import (
	"github.com/quarry-alloc/quarry/aligned"
	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/mem"
	"github.com/quarry-alloc/quarry/internal/span"
	"github.com/quarry-alloc/quarry/percpu"
	"github.com/quarry-alloc/quarry/sizeclass"
	"github.com/quarry-alloc/quarry/slab"
)

// Alloc returns a block of size bytes with unspecified contents and a cap of
// GoodSize(size, align). See [Allocator].
func (h *Heap) Alloc(size, align int) ([]byte, error) {
	last := mem.Offset(size - 1)
	if last >= sizeclass.Tabled || align&^aligned.Default != 0 {
		return h.allocUnusual(size, align, false)
	}
	class, caches := sizeclass.OfTabled(last), &h.caches // a nil h must fault here, and not while pinned
	if p := percpu.Pin(); p < percpu.MaxCaches {
		if c := caches.At(p); c != nil {
			if bin := c.Bin(class); c.Enter() && c.Has(bin) {
				a, usable := c.Take(bin)
				c.Leave()
				slab.MarkLive(a)
				percpu.Unpin()
				return a.Block(size, usable), nil
			}
			c.Leave()
		}
	}
	percpu.Unpin()
	return h.allocSlow(size, 0, false)
}

// AllocZeroed is Alloc with the block zeroed up to its cap. It leaves untouched
// the pages that it knows to be zero.
func (h *Heap) AllocZeroed(size, align int) ([]byte, error) {
	last := mem.Offset(size - 1)
	if last >= sizeclass.Tabled || align&^aligned.Default != 0 {
		return h.allocUnusual(size, align, true)
	}
	class, caches := sizeclass.OfTabled(last), &h.caches
	if p := percpu.Pin(); p < percpu.MaxCaches {
		if c := caches.At(p); c != nil {
			if bin := c.Bin(class); c.Enter() && c.Has(bin) {
				a, usable := c.Take(bin)
				c.Leave()
				h.store.Marks().MarkLiveZeroed(a, usable)
				percpu.Unpin()
				return a.Block(size, usable), nil
			}
			c.Leave()
		}
	}
	percpu.Unpin()
	return h.allocSlow(size, 0, true)
}

// allocUnusual is the fast path for a larger size or another alignment. It is
// apart, and Alloc and Free nest their conditions, so that the usual call takes
// no branch: they are bound by the number of instructions.
func (h *Heap) allocUnusual(size, align int, zero bool) ([]byte, error) {
	class, marks := aligned.Class(mem.Size(size), mem.Size(align)), h.store.Marks()
	if c := h.caches.Cache(percpu.Pin()); c != nil {
		if bin := c.Bin(class); c.Enter() && c.Has(bin) {
			a, usable := c.Take(bin)
			c.Leave()
			if zero {
				marks.MarkLiveZeroed(a, usable)
			} else {
				slab.MarkLive(a)
			}
			percpu.Unpin()
			return a.Block(size, usable), nil
		}
		c.Leave()
	}
	percpu.Unpin()
	return h.allocSlow(size, align, zero)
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
	switch {
	case err != nil:
	case r.zero:
		h.store.Marks().MarkLiveZeroed(a, r.usable)
	default:
		slab.MarkLive(a)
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
