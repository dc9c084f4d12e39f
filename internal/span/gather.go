package span

import (
	"math/bits"

	"github.com/quarry-alloc/quarry/internal/mem"
)

// IdleRuns iterates over the rows of free pages that are still committed. The caller
// does not hold them, and they may be gone at once.
func (s *Space) IdleRuns(yield func(Run) bool) {
	for r := s.First(); r != nil; r = r.Next() {
		var pending extent
		flush := func() bool { return pending.len() == 0 || yield(Run{r, r.addr(pending.from), pending.len()}) }
		for i := r.firstIdleChunk(); i < r.chunkCount(); i++ {
			for idle := r.chunks[i].free(warmPages); idle != 0; {
				row := firstRow(i, idle)
				if idle &^= row.mask(i); row.from != pending.to {
					if !flush() {
						return
					}
					pending.from = row.from
				}
				pending.to = row.to
			}
		}
		if !flush() {
			return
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
		r.chunks[i].aged.Clear(e.mask(i))
	}
	return true
}
