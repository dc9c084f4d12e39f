package span

import (
	"iter"

	"github.com/quarry-alloc/quarry/internal/base/hook"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/osmem"
)

// HugePages says where a space uses transparent huge pages. One costs a small part
// of the page faults that it replaces, but is resident as a whole from its first
// write.
type HugePages int

// The choices.
const (
	WhereDense HugePages = iota // under dense runs, and under a huge block that is filling up
	Never
	Always
)

// A huge page that was slow to come holds up one call, and the next would be slow too. So
// the next bytes of new dense runs get small pages: four times as many each time.
const (
	leastShunned = 64 << 20
	mostShunned  = 4 << 30
)

// pace records whether a huge page was quick. Goroutines that race here only move the
// time of the next try.
func (s *Space) pace(quick bool) {
	var shunned int64
	if !quick {
		shunned = min(max(4*s.lastShunned.Load(), leastShunned), mostShunned)
	}
	s.lastShunned.Store(shunned)
	s.shunned.Store(shunned)
}

// offerHugePage turns a free huge page into idle, resident pages, for dense runs
// to be cut from. It reports whether it did.
//
// Any run may use idle pages. So that sparse ones cannot live off this, the dense
// runs must grow by half a huge page from one to the next. Goroutines that race
// here may each get one, which the next runs use up.
func (s *Space) offerHugePage() bool {
	size := osmem.HugePageSize()
	if s.hugePages != WhereDense || size < chunkPages*mem.PageSize || size > mem.MaxRunAlign {
		return false
	}
	dense, least := s.dense.Load(), 4*int64(size) // which keeps a small heap small
	if hook.Enabled && hook.HugePageSize != 0 {
		least = 0
	}
	if dense < max(least, s.nextHugePage.Load()) || s.shunned.Load() != 0 || s.Shortfall(2*size) > 0 {
		return false
	}
	s.purging.Add(1) // a search for room must wait for these pages
	defer s.purging.Add(-1)
	run, _, ok := s.claimFree(anyPages, mem.PagesFor(size), mem.PagesFor(size))
	if !ok {
		return false
	}
	r, e := run.Region, run.extent()
	defer r.release(e)
	if _, err := s.commit(r, e, false); err != nil {
		return false
	}
	s.nextHugePage.Store(dense + int64(size/2))
	for i := e.first(); i <= e.last(); i++ {
		r.huge(i).Store(1)
	}
	s.pace(s.OS.FaultHugePage(run.Start))
	return true
}

// IsFilling reports whether a block of have bytes at a, which is to grow to want,
// looks like a buffer that is being filled, and is large enough for huge pages.
func (s *Space) IsFilling(a mem.Addr, have, want int) bool {
	huge := osmem.HugePageSize()
	if s.hugePages != WhereDense || huge == 0 || want <= max(have, mem.MaxRunSize, 16*huge) || want/3 > have {
		return false
	}
	return osmem.MostlyWritten(a.Add(have/8*5)&^mem.Addr(osmem.PageSize()-1), have/4)
}

// Under [Always], whole regions are advised to have huge pages. The kernel then
// also fills the holes in a huge page's range, which would undo a purge. So a
// zone, a sixteenth of a region, has them turned off from its first purge until
// it is wholly purged. Finer zones would split the mapping into more pieces, of
// which a process may have only so many.
const regionZones = 16

// zones iterates over the bit and the pages of each zone that e touches.
func (r *Region) zones(e extent) iter.Seq2[uint64, extent] {
	return func(yield func(uint64, extent) bool) {
		size := mem.RoundUp(r.pages/regionZones, regionUnit)
		for z := e.from / size; r.advised && z*size < e.to; z++ {
			if !yield(1<<z, extent{z * size, min((z+1)*size, r.pages)}) {
				return
			}
		}
	}
}

// useSmallPages turns huge pages off around e.
func (s *Space) useSmallPages(r *Region, e extent) {
	for bit, zone := range r.zones(e) {
		if r.smallZones.Set(bit) != 0 {
			s.OS.HugePages(r.addr(zone.from), zone.len().Bytes(), false)
		}
	}
}

// adviseZones updates the advice for the zones that a purged extent touches.
// Two purges that race may leave it stale, which costs only speed or footprint.
func (s *Space) adviseZones(r *Region, purged extent) {
	for bit, zone := range r.zones(purged) {
		if r.countDirty(zone) != 0 {
			s.useSmallPages(r, zone)
		} else if r.smallZones.Clear(bit) != 0 {
			s.OS.HugePages(r.addr(zone.from), zone.len().Bytes(), true)
		}
	}
}
