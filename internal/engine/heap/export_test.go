package heap

// HasTimer reports whether a sweep is due.
func (h *Heap) HasTimer() bool { return h.sweeper.state.Load() != sweeperAsleep }
