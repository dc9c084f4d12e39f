package span

import (
	"math/bits"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/osmem"
)

// A run's holder may give some of its pages back to the OS and keep the run. Those
// pages are hollow: taken, but not dirty.

// PageSet is some of the pages of a run of up to 64.
type PageSet uint64

func pageRange(from, to mem.Pages) PageSet { return (1<<max(to-from, 0) - 1) << from }

// Bytes returns the size of the pages.
func (p PageSet) Bytes() int { return bits.OnesCount64(uint64(p)) * mem.PageSize }

// Within returns the whole OS pages between two offsets of the run.
func (run Run) Within(from, to int) PageSet {
	first, end := osmem.WholePages(run.Start.Add(from), to-from)
	if first >= end {
		return 0
	}
	return pageRange(mem.PagesFor(int(first-run.Start)), mem.PagesFor(int(end-run.Start)))
}

// Around returns the run's share of the OS pages that the bytes between two
// offsets touch.
func (run Run) Around(from, to int) PageSet {
	page := mem.Addr(osmem.PageSize())
	first, end := max(run.Start.Add(from)&^(page-1), run.Start), mem.RoundUp(run.Start.Add(to), page)
	return pageRange(mem.PagesFor(int(first-run.Start)), min(mem.PagesFor(int(end-run.Start)), run.Pages))
}

// Hollow gives back some pages of a run, whole OS pages that are not hollow yet, and
// returns those that the OS took.
func (s *Space) Hollow(run Run, pages PageSet) PageSet {
	s.useSmallPages(run.Region, run.extent())
	for rest := pages; rest != 0; {
		from := mem.Pages(bits.TrailingZeros64(uint64(rest)))
		to := from + mem.Pages(bits.TrailingZeros64(uint64(^(rest >> from))))
		rest &^= pageRange(from, to)
		if _, ok := s.giveBack(run.Region, extent{run.Page() + from, run.Page() + to}); !ok {
			pages &^= pageRange(from, to)
		}
	}
	return pages
}

// Refill makes hollow pages of a run usable again, along with any between them.
func (s *Space) Refill(run Run, pages PageSet) error {
	if pages == 0 {
		return nil
	}
	from, to := mem.Pages(bits.TrailingZeros64(uint64(pages))), mem.Pages(bits.Len64(uint64(pages)))
	_, err := s.commit(run.Region, extent{run.Page() + from, run.Page() + to}, false)
	return err
}

// Purging calls purge, which holds memory that it may give back. A search for room
// waits for it: see [Space.AwaitPurges].
func (s *Space) Purging(purge func()) {
	s.purging.Add(1)
	defer s.purging.Add(-1)
	purge()
}
