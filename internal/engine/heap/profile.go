package heap

import (
	"errors"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/profile"
	"github.com/quarry-alloc/quarry/internal/engine/span"
)

// Profile returns the sampled allocations as they now stand.
func (h *Heap) Profile() (profile.Snapshot, error) {
	if h.profile == nil {
		return profile.Snapshot{}, errors.New("quarry: the heap has no profile, because its Config.ProfileRate is 0")
	}
	return h.profile.Snapshot(), nil
}

// sample records a run or huge block at the caller's stack.
func (h *Heap) sample(a mem.Addr, usable int) {
	h.space.Map.Sample(a, span.Key(h.profile.Record(usable)))
}

// siteOf returns where a block was sampled, or 0 if it was not.
func (h *Heap) siteOf(b heapBlock) profile.Site {
	if !b.entry.Sampled() {
		return 0
	}
	_, key := h.space.Map.Find(b.addr)
	return profile.Site(key)
}

func (h *Heap) forget(b heapBlock, site profile.Site) {
	if site != 0 {
		h.profile.Forget(site, b.usable)
	}
}
