package span

import (
	"iter"
	"math/bits"

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// IdleRuns iterates over the rows of free pages that are still committed, with or
// without those that the next sweep will give back. The caller does not hold them,
// and they may be gone at once.
func (s *Space) IdleRuns(withAged bool) iter.Seq[Run] {
	return func(yield func(Run) bool) {
		for r := s.First(); r != nil; r = r.Next() {
			for row := range r.idleRows(r.firstIdleChunk(), r.chunkCount(), withAged) {
				if !yield(Run{r, r.addr(row.from), row.len()}) {
					return
				}
			}
		}
	}
}

// idleRows is IdleRuns for the chunks [from, to).
func (r *Region) idleRows(from, to int, withAged bool) iter.Seq[extent] {
	return func(yield func(extent) bool) {
		var pending extent
		for i := from; i < to; i++ {
			idle := r.free(i, warmPages)
			if idle != 0 && !withAged {
				idle &^= r.aged(i).Load()
			}
			for idle != 0 {
				row := firstRow(i, idle)
				if idle &^= row.mask(i); row.from != pending.to {
					if pending.len() != 0 && !yield(pending) {
						return
					}
					pending.from = row.from
				}
				pending.to = row.to
			}
		}
		if pending.len() != 0 {
			yield(pending)
		}
	}
}

// firstRow returns the lowest row of set bits in pages, which are those of chunk i.
func firstRow(i int, pages uint64) extent {
	low := bits.TrailingZeros64(pages)
	from := mem.Pages(i*chunkPages + low)
	return extent{from, from + mem.Pages(bits.TrailingZeros64(^(pages >> low)))}
}

// ClaimIdle takes a run that IdleRuns found, if all of it is still idle.
func (run Run) ClaimIdle() bool {
	r, e := run.Region, run.extent()
	if !r.claim(e) {
		return false
	}
	if r.countDirty(e) != e.len() { // a purge came and went
		r.release(e)
		return false
	}
	for i := e.first(); i <= e.last(); i++ {
		r.aged(i).Clear(e.mask(i))
	}
	return true
}

// Age has the next sweep give back the pages of a run that is about to be freed,
// unless they are used first.
func (run Run) Age() {
	for e, i := run.extent(), run.extent().first(); i <= e.last(); i++ {
		run.Region.aged(i).Set(e.mask(i))
	}
}
