package quarry

import "io"

// Stats describes a heap, in bytes unless a field says otherwise. It may gain
// fields.
//
//	InUse + Cached + Free = Committed
type Stats struct {
	InUse     int64 // the usable size of all live blocks
	Committed int64 // what may be resident, bookkeeping aside; Config.Limit bounds it
	Mapped    int64 // address space, bookkeeping included

	Cached   int64 // free blocks and pages in the per-P caches
	Free     int64 // the rest of Committed: free blocks in slabs, and pages not yet given back
	Metadata int64 // the part of Mapped that is bookkeeping; little of it is resident

	Released int64 // given back to the OS so far
	Refusals int64 // the number of times that ErrOutOfMemory has been returned
	Syscalls int64 // the number of calls made to the OS

	// These count the work of package watch, so far.
	Watched int64 // blocks that were sampled
	Caught  int64 // those of them that were used, or freed again, after their free
	Bugs    int64 // the reports that those came to
}

// ClassStats counts the blocks of one size. It may gain fields.
type ClassStats struct {
	Size   int   // the usable size of each block
	Live   int64 // allocated and not yet freed
	Cached int64 // free blocks in the per-P caches
	Free   int64 // in slabs of this class, whether or not their memory has gone back
}

// Stats returns the heap's figures. It is cheap, delays no other call, and is
// exact while none is running.
func (h *Heap) Stats() Stats { return Stats(h.core.Stats()) }

// ClassStats returns the counts for each size that the heap has blocks of,
// smallest first. Like [Heap.Stats] it delays no other call and is exact while
// none is running, but it takes time in proportion to the heap's size.
func (h *Heap) ClassStats() []ClassStats {
	var all []ClassStats
	for _, class := range h.core.ClassStats() {
		all = append(all, ClassStats(class))
	}
	return all
}

// WriteProfile writes the heap's allocations by call site, both those in use and
// all so far, in the format that "go tool pprof" reads. It fails, having written
// nothing, if the heap has never had a [Config.ProfileRate].
func (h *Heap) WriteProfile(w io.Writer) error {
	now, err := h.core.Sampler().Snapshot()
	if err != nil {
		return err
	}
	return now.Write(w)
}

// SetProfileRate changes [Config.ProfileRate], beside other calls, and so can turn the profile on
// in a running program. Blocks that were allocated while the rate was 0 are not in it. Setting it
// back to 0 keeps the profile, from which the blocks sampled so far go as they are freed.
//
// Samples take memory, which in a cache's heap displaces entries: 3% at 512 KiB, and most at 4 KiB.
//
// It fails if rate is negative, or if the heap is closed.
func (h *Heap) SetProfileRate(rate int) error { return h.core.SetProfileRate(rate) }
