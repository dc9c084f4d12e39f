package quarry

// HasTimer reports whether a sweep is due.
func (h *Heap) HasTimer() bool { return h.sweeper.state.Load() != sweeperAsleep }

// CacheCount returns the number of Ps that may have a cache.
func (h *Heap) CacheCount() int { return h.caches.Len() }
