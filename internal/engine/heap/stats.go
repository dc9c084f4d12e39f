package heap

import (
	"cmp"
	"maps"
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
}

// ClassStats counts the blocks of one size.
type ClassStats struct {
	Size               int
	Live, Cached, Free int64
}

// Stats reads the accounts.
func (h *Heap) Stats() Stats {
	var s Stats
	call, open := h.caches.Begin()
	if open {
		defer call.End()
	}
	h.sweeper.between(func() {
		s = Stats{}
		if s.Refusals = h.caches.Refusals(); !open {
			return
		}
		var cached [mem.CachedClasses]int64
		h.caches.Cached(&cached)
		for class, n := range cached {
			s.Cached += n * int64(sizeclass.Size(mem.Class(class)))
		}
		inUse := h.caches.Out() - s.Cached
		s.Committed = h.space.Committed()
		s.Cached = min(max(s.Cached, 0), s.Committed)
		s.InUse = min(max(inUse, 0), s.Committed-s.Cached)
		s.Free = s.Committed - s.InUse - s.Cached
	})
	sys := &h.space.OS
	s.Mapped, s.Metadata, s.Syscalls = sys.Mapped.Load(), sys.Metadata.Load(), sys.Calls.Load()
	s.Released = h.space.Released()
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
	bySize := make(map[int]ClassStats)
	add := func(size int, out, cached, free int64) {
		if out+free > 0 {
			c := bySize[size]
			bySize[size] = ClassStats{size, c.Live + max(out-cached, 0), c.Cached + cached, c.Free + free}
		}
	}
	var out, free [256]int64
	for run, entry := range h.space.Starts {
		o, f := 1, 0
		if entry.Kind() == span.KindSlab {
			o, f = slab.Count(run, entry.Class())
		}
		out[entry.Class()] += int64(o)
		free[entry.Class()] += int64(f)
	}
	var cached [len(out)]int64
	h.caches.Cached((*[mem.CachedClasses]int64)(cached[:]))
	for class := range out {
		add(sizeclass.Size(mem.Class(class)), out[class], cached[class], free[class])
	}
	for size := range h.space.HugeSizes {
		add(size, 1, 0, 0)
	}
	return bySize
}
