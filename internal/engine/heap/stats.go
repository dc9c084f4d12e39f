package heap

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
	"github.com/quarry-alloc/quarry/sizeclass"
	"github.com/quarry-alloc/quarry/slab"
)

// Stats describes a heap. quarry.Stats explains each field.
type Stats struct {
	InUse, Committed, Mapped     int64
	Cached, Free, Metadata       int64
	Released, Refusals, Syscalls int64
	Watched, Caught, Bugs        int64
}

// ClassStats counts the blocks of one size.
type ClassStats struct {
	Size               int
	Live, Cached, Free int64
}

// Stats reads the accounts.
func (h *Heap) Stats() (s Stats) {
	if call, open := h.caches.Begin(); open {
		defer call.End()
		h.sweeper.between(func() {
			s.Cached = h.caches.Cached(0, mem.CachedClasses-1)
			s.InUse, s.Committed = h.caches.Out()-s.Cached, h.space.Committed()
		})
	}
	s.Cached = min(s.Cached, s.Committed)
	s.InUse = min(max(s.InUse, 0), s.Committed-s.Cached)
	s.Free = s.Committed - s.InUse - s.Cached
	sys := &h.space.OS
	s.Mapped, s.Metadata, s.Syscalls = sys.Mapped.Load(), sys.Metadata.Load(), sys.Calls.Load()
	s.Released, s.Refusals = h.space.Released(), h.refusals.Load()
	s.Watched, s.Caught, s.Bugs = h.shadows.Counts()
	return s
}

// ClassStats counts the blocks of each size, smallest first.
func (h *Heap) ClassStats() []ClassStats {
	call, ok := h.caches.Begin()
	if !ok {
		return nil
	}
	defer call.End()
	var bySize map[int]ClassStats
	h.sweeper.between(func() { bySize = h.countClasses() })
	return slices.SortedFunc(maps.Values(bySize), func(a, b ClassStats) int { return cmp.Compare(a.Size, b.Size) })
}

func (h *Heap) countClasses() map[int]ClassStats {
	var classes [math.MaxUint8 + 1]struct{ out, free int }
	for run, entry := range h.space.Starts {
		out, free, c := 1, 0, &classes[entry.Class()]
		if entry.Kind() == span.KindSlab {
			out, free = slab.Count(run, entry.Class())
		}
		c.out, c.free = c.out+out, c.free+free
	}
	bySize := make(map[int]ClassStats)
	for i, c := range classes {
		if class := mem.Class(i); c.out+c.free > 0 {
			size := sizeclass.Size(class)
			cached := h.caches.Cached(class, class) / int64(size)
			bySize[size] = ClassStats{size, max(int64(c.out)-cached, 0), cached, int64(c.free)}
		}
	}
	for size := range h.space.HugeSizes {
		bySize[size] = ClassStats{size, bySize[size].Live + 1, bySize[size].Cached, bySize[size].Free}
	}
	return bySize
}
