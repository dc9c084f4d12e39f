package span

import (
	"iter"
	"math/bits"

	"github.com/quarry-alloc/quarry/internal/mem"
)

// IdleRuns iterates over the rows of free pages that are still committed, with or
// without those that the next sweep will give back. The caller does not hold them,
// and they may be gone at once.
func (s *Space) IdleRuns(withAged bool) iter.Seq[Run] {
	return func(yield func(Run) bool) {
		for r := s.First(); r != nil && r.idleRuns(withAged, yield); {
			r = r.Next()
		}
	}
}

func (r *Region) idleRuns(withAged bool, yield func(Run) bool) bool {
	var pending extent
	flush := func() bool { return pending.len() == 0 || yield(Run{r, r.addr(pending.from), pending.len()}) }
	for i := r.firstIdleChunk(); i < r.chunkCount(); i++ {
		idle := r.chunks[i].free(warmPages)
		if idle != 0 && !withAged {
			idle &^= r.chunks[i].aged.Load()
		}
		for idle != 0 {
			row := firstRow(i, idle)
			if idle &^= row.mask(i); row.from != pending.to {
				if !flush() {
					return false
				}
				pending.from = row.from
			}
			pending.to = row.to
		}
	}
	return flush()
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
		r.chunks[i].aged.Clear(e.mask(i))
	}
	return true
}

// Age has the next sweep give back the pages of a run that is about to be freed,
// unless they are used first.
func (run Run) Age() {
	for e, i := run.extent(), run.extent().first(); i <= e.last(); i++ {
		run.Region.chunks[i].aged.Set(e.mask(i))
	}
}
