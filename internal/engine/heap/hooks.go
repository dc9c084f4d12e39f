//go:build quarryhooks

package heap

import (
	"unsafe"
)

// Committed returns the raw account, and what the pages and extents add up to.
func (h *Heap) Committed() (account, counted int64) {
	return h.space.Committed(), h.space.CountCommitted()
}

// FireSweeper does what the sweeper's timer would, and reports whether one was set.
func (h *Heap) FireSweeper() bool {
	set := h.sweeper.state.Load() != sweeperAsleep
	if set {
		h.sweeper.tick(h)
	}
	return set
}

// IsBusyFlag reports whether word is one that h writes with no fence.
func (h *Heap) IsBusyFlag(word unsafe.Pointer) bool { return h.caches.IsBusyFlag(word) }
