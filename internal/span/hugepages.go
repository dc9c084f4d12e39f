package span

import "github.com/quarry-alloc/quarry/internal/mem"

// Transparent huge pages make a growing heap fault far less. But the kernel
// also fills the holes in a huge page's range, which would undo a purge. So a
// zone, a sixteenth of a region, has them turned off from its first purge until
// it is wholly purged. Finer zones would split the mapping into more pieces, of
// which a process may have only so many.
const regionZones = 16

func (r *Region) wantsHugePages() bool { return r.total > smallHeapPages }

// adviseZones updates the advice for the zones that a purged extent touches.
// Two purges that race may leave it stale, which costs only speed or footprint.
func (s *Space) adviseZones(r *Region, purged extent) {
	if !r.wantsHugePages() {
		return
	}
	size := mem.RoundUp(r.pages/regionZones, regionUnit)
	for z := purged.from / size; z*size < purged.to; z++ {
		zone := extent{z * size, min((z+1)*size, r.pages)}
		if r.countDirty(zone) != 0 {
			if r.smallZones.Set(1<<z) != 0 {
				s.OS.HugePages(r.addr(zone.from), zone.len().Bytes(), false)
			}
		} else if r.smallZones.Clear(1<<z) != 0 {
			s.OS.HugePages(r.addr(zone.from), zone.len().Bytes(), true)
		}
	}
}
