//go:build quarryhooks

package quarry

import "unsafe"

// VerifyHeap walks the whole of h, whose live blocks must be exactly those
// listed, each with its full cap. No call or sweep may be running.
func VerifyHeap(h *Heap, live [][]byte) error { return WalkHeap(h, live, true, false) }

// WalkHeap is VerifyHeap with the settings of a walk.
func WalkHeap(h *Heap, live [][]byte, thorough, unmapFailed bool) error {
	return walk{thorough: thorough, unmapFailed: unmapFailed}.verify(h, live)
}

// Committed returns the raw account, and what the pages and extents add up to.
func Committed(h *Heap) (account, counted int64) {
	return h.space.Committed(), h.space.CountCommitted()
}

// FireSweeper does what the sweeper's timer would, and reports whether one was set.
func FireSweeper(h *Heap) bool {
	set := h.sweeper.state.Load() != sweeperAsleep
	if set {
		h.sweeper.tick(h)
	}
	return set
}

// IsBusyFlag reports whether word is one that h writes with no fence.
func IsBusyFlag(h *Heap, word unsafe.Pointer) bool { return h.caches.IsBusyFlag(word) }
