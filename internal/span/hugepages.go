package span

import (
	"iter"

	"github.com/quarry-alloc/quarry/internal/mem"
)

// Transparent huge pages make a growing heap fault far less. But the kernel
// also fills the holes in a huge page's range, which would undo a purge. So a
// zone, a sixteenth of a region, has them turned off from its first purge until
// it is wholly purged. Finer zones would split the mapping into more pieces, of
// which a process may have only so many.
const regionZones = 16

func (r *Region) wantsHugePages() bool { return r.total > smallHeapPages }

// zones iterates over the bit and the pages of each zone that e touches.
func (r *Region) zones(e extent) iter.Seq2[uint64, extent] {
	return func(yield func(uint64, extent) bool) {
		size := mem.RoundUp(r.pages/regionZones, regionUnit)
		for z := e.from / size; r.wantsHugePages() && z*size < e.to; z++ {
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
