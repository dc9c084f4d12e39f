package quarry

import (
	"cmp"
	"maps"
	"slices"

	"github.com/quarry-alloc/quarry/internal/mem"
	"github.com/quarry-alloc/quarry/internal/span"
	"github.com/quarry-alloc/quarry/sizeclass"
	"github.com/quarry-alloc/quarry/slab"
)

// Stats describes a heap, in bytes unless a field says otherwise. It may gain
// fields.
//
//	InUse + Cached + Free = Committed
type Stats struct {
	InUse     int64 // the usable size of all live blocks
	Committed int64 // what may be resident, bookkeeping aside; Config.Limit bounds it
	Mapped    int64 // address space, bookkeeping included

	Cached   int64 // free blocks in the per-P caches
	Free     int64 // the rest of Committed: free blocks in slabs, and pages not yet given back
	Metadata int64 // the part of Mapped that is bookkeeping; little of it is resident

	Released int64 // given back to the OS so far
	Refusals int64 // the number of times that ErrOutOfMemory has been returned
	Syscalls int64 // the number of calls made to the OS
}

// ClassStats counts the blocks of one size. It may gain fields.
type ClassStats struct {
	Size   int   // the usable size of each block
	Live   int64 // allocated and not yet freed
	Cached int64 // in the per-P caches
	Free   int64 // in slabs of this class
}

// Stats returns the heap's figures. It is cheap, delays no other call, and is
// exact while none is running.
func (h *Heap) Stats() Stats {
	var s Stats
	call, open := h.caches.Begin()
	if open {
		defer call.End()
	}
	h.sweeper.between(func() {
		s = Stats{}
		var out int64
		if out, s.Refusals = h.caches.Totals(); !open {
			return
		}
		var cached [mem.CachedClasses]int64
		h.caches.Cached(&cached)
		for class, n := range cached {
			s.Cached += n * int64(sizeclass.Size(mem.Class(class)))
		}
		s.Committed = h.space.Committed()
		s.Cached = min(s.Cached, s.Committed)
		s.InUse = min(max(out-s.Cached, 0), s.Committed-s.Cached)
		s.Free = s.Committed - s.InUse - s.Cached
	})
	sys := &h.space.OS
	s.Mapped, s.Metadata, s.Syscalls = sys.Mapped.Load(), sys.Metadata.Load(), sys.Calls.Load()
	s.Released = h.space.Released()
	return s
}

// ClassStats returns the counts for each size that the heap has blocks of,
// smallest first. Like [Heap.Stats] it delays no other call and is exact while
// none is running, but it takes time in proportion to the heap's size.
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
