//go:build quarryhooks

package span

import (
	"math/bits"
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/hook"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// Survey is what [Space.Verify] found.
type Survey struct {
	Holdings []Holding        // every slab and run, parked ones too
	Huge     map[mem.Addr]int // the usable size of every live huge block
	// What the space's own structures add up to.
	Mapped, Metadata int64

	entries int // tiles that should have one
}

// Holding is a slab or a run, with the entry of its first page.
type Holding struct {
	Run
	Entry Entry
}

// Verify states the invariants of a space on which no call is running. pagesOf gives the length of
// the slab or run that an entry describes. If thorough is set, Verify also reads the parts of the
// map that no block should ever have touched.
func (s *Space) Verify(pagesOf func(Entry) mem.Pages, thorough bool) *Survey {
	v := &Survey{Huge: make(map[mem.Addr]int)}
	for r := s.First(); r != nil; r = r.Next() {
		s.verifyPages(r, pagesOf, v)
		r.verifyHints()
		v.Mapped, v.Metadata = v.Mapped+int64(r.mappingSize), v.Metadata+int64(r.headerSize)
	}
	s.verifyHuge(v)
	s.Map.verify(v, thorough)
	counted, committed := s.CountCommitted(), s.Committed()
	hook.Require(counted == committed, "committed is %d, but dirty pages and huge extents add up to %d", committed, counted)
	hook.Require(s.purging.Load() == 0, "%d purges are counted as running", s.purging.Load())
	return v
}

// CountCommitted adds up the dirty pages and the extents of huge blocks. Even
// part-way through a call, the sum is at most [Space.Committed].
func (s *Space) CountCommitted() (bytes int64) {
	for r := s.First(); r != nil; r = r.Next() {
		bytes += int64(r.countDirty(extent{0, r.pages}).Bytes())
	}
	for h := range s.allRecords {
		bytes += h.extent.Load()
	}
	return bytes
}

// CleanPages returns the pages of a slab that are not committed.
func (run Run) CleanPages() (clean PageSet) {
	for p := range run.Pages {
		if !run.Region.isDirty(run.Page() + p) {
			clean |= 1 << p
		}
	}
	return clean
}

// Slots iterates over the annex slots of r. Unless all is set, it passes over
// those whose pages are all clean.
func (s *Space) Slots(r *Region, all bool) func(func(int) bool) {
	return func(yield func(int) bool) {
		for p, n := mem.Pages(0), s.annex.SlotPages; p < r.pages; p += n {
			if (all || r.countDirty(extent{p, p + n}) != 0) && !yield(int(p/n)) {
				return
			}
		}
	}
}

func (v *Survey) addMetadata(size uintptr) {
	v.Mapped, v.Metadata = v.Mapped+int64(size), v.Metadata+int64(size)
}

// verifyPages checks that each page is free or in exactly one slab or run.
func (s *Space) verifyPages(r *Region, pagesOf func(Entry) mem.Pages, v *Survey) {
	for p := mem.Pages(0); p < r.pages; p++ {
		a, taken := r.addr(p), r.isTaken(p)
		if e := s.entryStartingAt(a); taken || e != 0 {
			hook.Require(taken, "page %d is free, but has the entry %#x", p, e)
			hook.Require(e != 0 && e.Kind() != KindHuge && e.Offset(a) == 0, "page %d is taken, but starts no slab or run: its entry is %#x", p, e)
			h := Holding{Run{r, a, pagesOf(e)}, e}
			s.verifyHolding(h, v)
			v.Holdings, p = append(v.Holdings, h), p+h.Pages-1
		}
	}
}

// entryStartingAt returns the entry of a's tile, unless that is of a run that starts
// elsewhere in the tile.
func (s *Space) entryStartingAt(a mem.Addr) Entry {
	e, tile := s.Map.Lookup(a), a&^(mem.TileSize-1)
	if e.Kind() != KindSlab && e.Offset(a) != 0 && e.startIn(tile)-tile < mem.TileSize {
		return 0
	}
	return e
}

func (s *Space) verifyHolding(h Holding, v *Survey) {
	r, e, owner, isSlab := h.Region, h.extent(), s.Map.Owner(h.Start), h.Entry.Kind() == KindSlab
	hook.Require(h.Pages >= mem.TilePages && e.to <= r.pages, "the pages %v are fewer than a tile, or pass their region's end", e)
	hook.Require(isSlab || s.RunAt(h.Start, h.Pages) == h.Run, "the owner of the pages %v is not their region", e)
	for p := e.from; p < e.to; p++ {
		switch entry := s.entryStartingAt(r.addr(p)); {
		case !r.isTaken(p) || !r.isDirty(p) && !isSlab:
			hook.Violated("page %d of %v is also free, or is not counted as committed", p, e)
		case !isSlab && p > e.from && entry == 0:
		case !isSlab && p > e.from || uint32((entry^h.Entry)&^hollowBit) != 0 || s.Map.Owner(r.addr(p)) != owner:
			hook.Violated("page %d of %v has a second owner: its entry is %#x, and the first has %#x", p, e, entry, h.Entry)
		case p == e.from || p%mem.TilePages == 0:
			v.entries++
		}
	}
}

// verifyHints checks that no hint hides free pages. It shares no code with the
// search.
func (r *Region) verifyHints() {
	for w := range wants {
		var row, longest mem.Pages // free pages from p on; the most for any p in this group
		var usable uint64
		for p := r.pages - 1; p >= 0; p-- {
			if i := int(p / chunkPages); p%chunkPages == chunkPages-1 {
				if usable = ^r.taken(i).Load(); w == warmPages || w == warmTiles {
					usable &= r.dirty(i).Load()
				}
				for tile := uint64(0b1111); tile != 0 && w >= warmTiles; tile <<= 4 {
					if usable&tile != tile {
						usable &^= tile
					}
				}
			}
			if row++; bits.RotateLeft64(usable, -int(p))&1 == 0 {
				row = 0
			}
			if longest = max(longest, row); p%groupPages != 0 {
				continue
			}
			for _, h := range [...]*hint{&r.groupHints[p/groupPages], &r.hint} {
				if miss := mem.Pages(h[w].Load() & hintLength); miss != 0 && miss <= longest {
					hook.Violated("a hint rules out %d free pages (sort %d), but group %d has %d", miss, w, p/groupPages, longest)
				}
			}
			longest = 0
		}
	}
}

// verifyHuge checks that each record is exactly one of unused, live and kept.
func (s *Space) verifyHuge(v *Survey) {
	for table := s.records.Load(); table != nil; table = table.next.Load() {
		v.addMetadata(unsafe.Sizeof(*table))
	}
	var kept int64
	for h := range s.allRecords {
		a, state, size, extent := h.Start(), h.state.Load(), h.Size(), int(h.extent.Load())
		ok := size == 0 && extent == 0
		if state != recordUnused {
			ok = h.mapping <= a && size <= extent && extent <= h.room() && (size == 0) == (state == recordKept)
			v.Mapped += int64(h.mappingSize)
		}
		if hasEntry := s.Map.Lookup(a).Kind() == KindHuge; state == recordInUse {
			ok = ok && v.Huge[a] == 0 && hasEntry && s.HugeAt(a) == h
			v.Huge[a], v.entries = size, v.entries+1
		} else if hasEntry { // which must be another block's
			ok = ok && s.HugeAt(a).state.Load() == recordInUse
		}
		if state == recordKept {
			kept++
		}
		if !ok {
			hook.Violated("huge block %+v has the entry %#x", h, s.Map.Lookup(a))
		}
	}
	hook.Require(kept == s.kept.Load(), "%d huge blocks are counted as kept, but there are %d", s.kept.Load(), kept)
}

func (m *Map) verify(v *Survey, thorough bool) {
	v.addMetadata(unsafe.Sizeof(*m.Root))
	entries := 0
	for l := range m.leaves {
		v.addMetadata(unsafe.Sizeof(*l))
		for i := 0; thorough && i < leafTiles; i++ {
			if l.tiles[i].entry.Load() != 0 {
				entries++
			}
		}
	}
	hook.Require(!thorough || entries == v.entries, "the map has %d entries, but blocks account for %d", entries, v.entries)
}
