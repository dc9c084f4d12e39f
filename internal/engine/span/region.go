package span

import (
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

const (
	// MaxRegionPages is the size of the largest region.
	MaxRegionPages mem.Pages = 1 << 30 >> mem.PageShift
	// smallHeapPages is the size of a heap's first region.
	smallHeapPages mem.Pages = 8 << 20 >> mem.PageShift
	// regionUnit is both the alignment of a region and the step of its size.
	regionUnit mem.Pages = mem.MaxRunAlign >> mem.PageShift
)

// Region is the header of one mapping, which is laid out as
//
//	Region | annex | unused, to align what follows | pages
//
// The plain fields do not change once the region is published.
type Region struct {
	next        atom.Link[Region]
	start       mem.Addr
	pages       mem.Pages
	total       mem.Pages // in this region and all before it
	mappingSize int
	headerSize  int  // of the Region and the annex
	advised     bool // to have huge pages: see regionZones
	arrays      [annexArrays]annexArray

	_          [mem.CacheLine - 16]byte // the padding starts the hints and the stripes on cache lines
	hint       hint
	purged     atom.Word // not 0 once any page has been purged
	smallZones atom.Word // a bit for each zone that has huge pages turned off
	_          [16]byte
	groupHints [MaxRegionPages / groupPages]hint
	stripes    [MaxRegionPages / chunkPages / stripeChunks]stripe
}

type annexArray struct{ offset, slotBytes int32 }

const annexOffset = (int(unsafe.Sizeof(Region{})) + mem.CacheLine - 1) &^ (mem.CacheLine - 1)

// First returns the oldest region, or nil.
func (s *Space) First() *Region { return s.regions.Load() }

// Next returns the region that was mapped after r, or nil.
func (r *Region) Next() *Region { return r.next.Load() }

// Annex returns the address of the region's annex.
func (r *Region) Annex() mem.Addr { return mem.AddrOf(r).Add(annexOffset) }

// Slot returns the address of a slot in one of the annex's arrays.
func (r *Region) Slot(array, i int) mem.Addr {
	return mem.AddrOf(r).Add(int(r.arrays[array].offset) + i*int(r.arrays[array].slotBytes))
}

func (r *Region) addr(p mem.Pages) mem.Addr { return r.start.Add(p.Bytes()) }

func (r *Region) page(a mem.Addr) mem.Pages { return mem.Pages((a - r.start) >> mem.PageShift) }

// RegionOf returns the region whose pages include a, or nil.
func (s *Space) RegionOf(a mem.Addr) *Region {
	r := s.First()
	for r != nil && (a < r.start || a >= r.addr(r.pages)) {
		r = r.Next()
	}
	return r
}

// grow makes sure that a region follows last, which is nil for an empty space.
// Each region doubles the space, up to a maximum or to the limit; if the OS will
// not give that much, grow settles for less, down to need pages.
func (s *Space) grow(last *Region, need mem.Pages) error {
	link, before := &s.regions, mem.Pages(0)
	if last != nil {
		link, before = &last.next, last.total
	}
	least := mem.RoundUp(need, regionUnit)
	pages := min(max(smallHeapPages, before, 4*least), MaxRegionPages)
	// Past the limit, only fragmentation calls for more. A share keeps the regions few.
	if room := max(s.unmapped(), s.Limit()/32) / mem.PageSize; int64(pages) > room {
		pages = max(mem.Pages(room), least, smallHeapPages-before)
	}
	pages = max(min(pages, mem.PagesFor(s.OS.Spare())/need*need), least)
	for link.Load() == nil {
		pages = mem.RoundUp(pages, regionUnit)
		r, err := s.mapRegion(pages, before)
		// Of the goroutines that grow the space at once, one wins. A link never returns to nil, so there is no ABA.
		if err == nil && !link.Publish(r) {
			_ = s.unmapRegion(r) // if this fails, Mapped goes on counting it
		} else if err != nil && pages == least {
			return err
		}
		pages = max(pages/2, least)
	}
	return nil
}

func (s *Space) mapRegion(pages, before mem.Pages) (*Region, error) {
	const largestOSPage = 64 << 10
	arrays, header := [annexArrays]annexArray{}, mem.RoundUp(annexOffset+s.annex.HeaderBytes, mem.CacheLine)
	for i, slotBytes := range s.annex.SlotBytes {
		arrays[i] = annexArray{int32(header), int32(slotBytes)}
		header += int(pages/s.annex.SlotPages) * slotBytes
	}
	header = mem.RoundUp(header, largestOSPage)
	size := header + (regionUnit + pages).Bytes()
	a, err := s.OS.MapWithMetadata(size, header)
	if err != nil {
		return nil, err
	}
	r, start := mem.At[Region](a), mem.RoundUp(a.Add(header), mem.MaxRunAlign)
	r.start, r.pages, r.total, r.mappingSize, r.headerSize, r.arrays = start, pages, before+pages, size, header, arrays
	if err := s.Map.cover(start, pages.Bytes()); err != nil {
		_ = s.unmapRegion(r) // if this fails too, Mapped goes on counting it
		return nil, err
	}
	if r.advised = s.hugePages == Always; r.advised {
		s.OS.HugePages(start, pages.Bytes(), true)
	}
	return r, nil
}

func (s *Space) unmapRegion(r *Region) error {
	return s.OS.UnmapWithMetadata(mem.AddrOf(r), r.mappingSize, r.headerSize)
}
