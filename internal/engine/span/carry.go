package span

import (
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/osmem"
)

// Carry is AllocHuge and a copy, for when the limit has no room for both blocks. The pages of the
// run or huge block at a go back as they are copied, and their charge passes to the new block. The
// caller must then free the old one, past the caches. On failure that is as it was. It must have
// a whole OS page.
func (s *Space) Carry(a mem.Addr, have, size, align int) (mem.Addr, error) {
	from, to := osmem.WholePages(a, have)
	credit := int(to - from)
	h, err := s.mapHuge(size, align, credit)
	if err != nil {
		return 0, err
	}
	s.advise(h, false)
	s.OS.SplitHugePages(from, credit)
	if err := s.OS.Carry(h.Start(), a, have); err != nil {
		s.dropHuge(h)
		return 0, err
	}
	if r := s.RegionOf(a); r != nil {
		r.clean(extent{r.page(from), r.page(to)})
		s.adviseZones(r, extent{r.page(from), r.page(to)})
	} else {
		s.HugeAt(a).size.Store(0) // so that it is not kept
		s.HugeAt(a).extent.Add(-int64(credit))
	}
	h.extent.Add(int64(credit))
	s.Map.Set(h.Start(), hugeEntry, 0, mem.AddrOf(h))
	return h.Start(), nil
}
