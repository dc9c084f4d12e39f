package heap

// A level load does not touch the same pages in every period. Some lie idle for a while
// and are then needed, and giving those back would have it call the OS for good. So a sweep
// gives back nothing while little is idle beside what the load has shown that it reuses.
// Once more is, it gives back all of it.

// idleness is a measure of the memory that sweeps have marked, and that is still unused.
type idleness struct {
	pages  int64 // wherever they are
	blocks int64 // in the bins of caches

	committed, released int64 // the heap's accounts at the time
}

func (h *Heap) measureIdle() idleness {
	inGaps, inBins := h.caches.Aged()
	return idleness{inGaps + h.store.Aged() + h.space.Aged(), inBins, h.space.Committed(), h.space.Released()}
}

// slack decides whether a sweep gives memory back.
type slack struct {
	last   idleness // as the last sweep ended
	reused int64    // in the period before that
}

// isExceeded is called as each sweep begins.
func (s *slack) isExceeded(now idleness, busy bool) bool {
	// The period before counts too, for a load that rests for longer than one.
	reused := max(s.last.pages-now.pages-(now.released-s.last.released), 0)
	allowed := 2 * max(reused, s.reused)
	s.reused = reused

	idle := now.pages + now.blocks
	if used := now.committed - idle; busy {
		allowed += min(used/4, 4<<20+used/64) // such as the rest of a huge page
	}
	return idle >= allowed
}
