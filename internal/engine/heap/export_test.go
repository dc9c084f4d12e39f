package heap

// HasTimer reports whether a sweep is due.
func (h *Heap) HasTimer() bool { return h.sweeper.state.Load() != sweeperAsleep }

// Purging calls f as part of a purge.
func (h *Heap) Purging(f func()) { h.space.Purging(f) }
