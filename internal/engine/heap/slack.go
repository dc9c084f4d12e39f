package heap

// A level load does not touch the same pages in every period. Some lie idle for a while
// and are then needed, and giving those back would have it call the OS for good. So a sweep
// gives back nothing while little is idle beside what the load has shown that it reuses.
// Once more is, it gives back all of it.

const (
	leastSlack = 4 << 20
	// If over half as much is idle as is reused, for this many sweeps, that is not chance.
	mostHighSweeps = 8
)

// idleness is a measure of the memory that sweeps have marked, and that is still unused.
type idleness struct {
	pages  int64 // wherever they are
	blocks int64 // in the bins of caches, and what those may be holding on to

	committed, released int64 // the heap's accounts at the time
}

func (h *Heap) measureIdle() idleness {
	inBins := h.caches.Aged()
	now := idleness{h.store.Aged() + h.space.Aged(), inBins, h.space.Committed(), h.space.Released()}
	if inBins != 0 {
		// If the slabs have much room, it may be these blocks that keep them from emptying.
		now.blocks += max(h.space.Dense()-max(h.caches.Out(), 0)/2*3-leastSlack, 0)
	}
	return now
}

// slack decides whether a sweep gives memory back.
type slack struct {
	last   idleness // as the last sweep ended
	reused int64    // in the period before that
	high   int      // sweeps in a row towards mostHighSweeps
}

// isExceeded is called as each sweep begins.
func (s *slack) isExceeded(now idleness, busy bool) bool {
	// The period before counts too, for a load that rests for longer than one.
	reused := max(s.last.pages-now.pages-(now.released-s.last.released), 0)
	recently := max(reused, s.reused)
	s.reused = reused

	idle, spare := now.pages+now.blocks, int64(0)
	if used := now.committed - idle; busy {
		spare = min(used/4, leastSlack+used/64) // such as the rest of a huge page
	}
	if s.high++; idle < spare+recently/2 {
		s.high = 0
	}
	return idle >= spare+2*recently || s.high >= mostHighSweeps
}
