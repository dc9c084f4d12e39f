package heap

import (
	"fmt"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/profile"
	"github.com/quarry-alloc/quarry/internal/engine/shadow"
	"github.com/quarry-alloc/quarry/internal/engine/span"
)

// Sampler returns what picks the blocks to profile and to watch.
func (h *Heap) Sampler() *profile.Sampler { return &h.caches.Sampler }

// SetProfileRate changes Config.ProfileRate.
func (h *Heap) SetProfileRate(rate int) error {
	if rate < 0 {
		return fmt.Errorf("%w: the ProfileRate is %d, which is negative", api.ErrInvalidSize, rate)
	} else if !h.caches.IsOpen() {
		return api.ErrClosed
	}
	h.Sampler().SetRate(rate)
	h.caches.Redraw()
	return nil
}

// Watch begins to give some blocks a shadow.
func (h *Heap) Watch(s shadow.Settings) (*shadow.Watch, error) {
	return h.shadows.Watch(s, shadow.Host{Sampler: h.Sampler(), Redraw: h.caches.Redraw, Committed: h.space.Committed})
}

// sample adds a run or huge block to the profile, at the caller's stack.
func (h *Heap) sample(a mem.Addr, usable int) {
	h.space.Map.Sample(a, span.Key(h.Sampler().Table().Record(usable)))
}

// resample is sample for a block that has changed its size, if it is picked.
func (h *Heap) resample(a mem.Addr, usable int) {
	if profiled, _ := h.caches.Spend(usable); profiled {
		h.sample(a, usable)
	}
}

func (h *Heap) forget(b heapBlock) { h.Sampler().Table().Forget(profile.Sample(b.key), b.usable) }
