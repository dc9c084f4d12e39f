package heap

import (
	"errors"
	"fmt"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/atom"
	"github.com/quarry-alloc/quarry/internal/span"
	"github.com/quarry-alloc/quarry/percpu"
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
	released := h.space.Release(span.Everything)
	if h.space.AwaitPurges(&patience) {
		released += h.space.Release(span.Everything)
	}
	return released
}

// reclaim is one call's search for room, after the limit or the OS said no.
type reclaim struct {
	need     int
	rounds   int
	barren   int // rounds in a row that found nothing
	patience atom.Patience
}

// make frees some idle memory, the cheapest first, and reports whether the call
// should try again.
//
// Other goroutines may take what it frees, or free more just after it has
// looked, so it gives up only after two barren rounds. The cap on rounds is for
// a request that cannot fit while others keep freeing.
func (r *reclaim) make(h *Heap, call percpu.Call) bool {
	const maxRounds, maxBarren = 32, 2
	if r.rounds++; r.rounds > maxRounds || r.barren == maxBarren {
		return false
	}
	// A slab commits more than its block, and the OS may refuse at any time.
	const least = 256 << 10
	enough := max(h.space.Shortfall(r.need), least<<min(r.rounds-1, 20))
	if h.space.Release(enough) > 0 || h.caches.Drain(call, true, &r.patience) || h.space.AwaitPurges(&r.patience) {
		r.barren = 0
	} else {
		r.barren++
	}
	return true
}

var errAbsurdSize = fmt.Errorf("%w: no system can map a block that large", api.ErrOutOfMemory)

// refuseSize refuses a block that is larger than h.largest.
func (h *Heap) refuseSize() error {
	if h.largest < largestBlock {
		return h.errLimit
	}
	return errAbsurdSize
}

func (h *Heap) refuse(cause error) error {
	if errors.Is(cause, span.ErrLimit) {
		return h.errLimit
	}
	return refusedByOS(cause)
}

func refusedByOS(cause error) error {
	return fmt.Errorf("%w: the operating system refused: %w", api.ErrOutOfMemory, cause)
}

// firstTrim is the size below which a heap is never trimmed.
const firstTrim = 8 << 20

// trimIfGrown keeps idle memory from adding to the heap's peak. Each time the
// committed bytes pass their highest so far by a step, it gives up what this P
// has cached, and idle pages if they are many. A heap that has stopped growing
// never pays for it.
func (h *Heap) trimIfGrown(call percpu.Call) {
	committed, at := h.space.Committed(), h.trimAt.Load()
	// The threshold only rises, so there is no ABA.
	if committed <= at || !h.trimAt.CAS(at, committed+max(committed/32, 2<<20)) {
		return
	}
	h.caches.DrainOwn(call)
	if h.sweeper.period == 0 {
		return // the user wants nothing given back unasked
	}
	h.space.ReleaseKept(span.Everything)
	if excess := h.space.Idle() - committed/16; excess > 1<<20 {
		h.space.Release(excess)
	}
}
