package heap

import (
	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
	"github.com/quarry-alloc/quarry/percpu"
	"github.com/quarry-alloc/quarry/slab"
)

// Release gives back all idle memory, and returns how much.
func (h *Heap) Release() int64 {
	call, ok := h.caches.Begin()
	if !ok {
		return 0
	}
	defer h.end(call)
	var patience atom.Patience
	h.caches.Drain(call, false, &patience)
	h.caches.TrimAll(call, &patience)
	h.space.AwaitPurges(&patience) // a sweep may hold a slab that is now empty
	released := h.store.Hollow() + h.space.Release(span.Everything)
	if h.space.AwaitPurges(&patience) {
		released += h.store.Hollow() + h.space.Release(span.Everything)
	}
	h.movePeak(true)
	return released
}

// reclaim is one call's search for room, after the limit or the OS said no.
type reclaim struct {
	need     int
	class    mem.Class // 0 unless the caches serve the call
	moves    slab.Moves
	rounds   int
	barren   int // rounds in a row that found nothing
	patience atom.Patience
}

// make frees some idle memory, and reports whether the call should try again.
//
// Other goroutines may take what it frees, or free more just after it has
// looked, so it gives up only after two barren rounds. The cap on rounds is for
// a request that cannot fit while others keep freeing.
func (r *reclaim) make(h *Heap, call percpu.Call) bool {
	const maxRounds, maxBarren = 64, 2
	if r.rounds++; r.rounds > maxRounds {
		return false
	}
	// The last try may have missed blocks that another goroutine had in hand.
	moved := r.barren > 0 && r.class != 0 && h.store.AwaitMoves(r.class, &r.moves, &r.patience)
	if r.barren == maxBarren && !moved {
		return false
	}
	if r.free(h, call) {
		r.barren = 0
	} else {
		r.barren = min(r.barren+1, maxBarren)
	}
	return true
}

// free gives up idle memory, the cheapest first, and reports whether it found any.
func (r *reclaim) free(h *Heap, call percpu.Call) bool {
	// A slab commits more than its block, and the OS may refuse at any time.
	const least = 256 << 10
	short := h.space.Shortfall(r.need)
	released := h.space.Release(max(short, least<<min(r.rounds-1, 20)))
	if r.rounds == 1 && released > 0 && released >= short {
		return true
	}
	// A trickle of idle pages from other goroutines must not put this off.
	return h.caches.Drain(call, true, &r.patience) || h.caches.TrimAll(call, &r.patience) ||
		h.store.HollowIfWorthwhile() > 0 || released > 0 || h.space.AwaitPurges(&r.patience)
}

const (
	firstTrim = 8 << 20 // the size below which a heap is never trimmed
	longBlock = 512 << 10
)

// trimIfGrown keeps idle memory from adding to the heap's peak. Each time a call for
// size bytes takes the committed bytes past their highest so far by a step, it gives
// up what this P has cached, and idle pages if they are many. A heap that has stopped
// growing never pays for it.
func (h *Heap) trimIfGrown(call percpu.Call, size int) {
	committed, at := h.space.Committed(), h.trimAt.Load()
	// The CAS picks one goroutine to trim. After ABA two would, which does no harm.
	if committed <= at || !h.trimAt.CAS(at, nextTrim(committed)) {
		return
	}
	// What the cache gives up now may be needed again at once. So it goes back only if it is still
	// idle at the next step, unless this block is one that no cache serves.
	if size > mem.MaxCachedSize {
		h.caches.DrainOwn(call)
	}
	excess := h.space.Idle(false) - committed/16
	if h.caches.DrainOwn(call); h.sweeper.period == 0 {
		return // the user wants nothing given back unasked
	}
	h.space.ReleaseKept(span.Everything)
	if size > longBlock { // pages that are too few for it may well serve the next
		excess = min(excess, int64(size))
	}
	if excess > 2<<20 {
		h.space.Release(excess)
	}
}

func nextTrim(committed int64) int64 { return max(committed+max(committed/32, 2<<20), firstTrim) }

// movePeak is for a sweep. If that gave memory back, it forgets a peak that the heap is now well
// below, so that it is trimmed on its way up again. If not, the load is level: chance alone takes
// it past its peak now and then, and the pages that a trim gave up would be needed again.
func (h *Heap) movePeak(gaveBack bool) {
	at, committed := h.trimAt.Load(), h.space.Committed()
	if !gaveBack {
		h.trimAt.CAS(at, max(at, committed+max(committed/8, 4<<20)))
	} else if next := nextTrim(committed); next < at/4*3 {
		h.trimAt.CAS(at, next)
	}
}
