//go:build quarryhooks

package span

import (
	"errors"
	"fmt"
	"math/bits"
	"unsafe"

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

// Verify checks a space on which no call is running. pagesOf gives the length of
// the slab or run that an entry describes. If thorough is set, Verify also reads the parts of the map that no block
// should ever have touched.
func (s *Space) Verify(pagesOf func(Entry) mem.Pages, thorough bool) (*Survey, error) {
	v := &Survey{Huge: make(map[mem.Addr]int)}
	for r := s.First(); r != nil; r = r.Next() {
		if err := s.verifyPages(r, pagesOf, v); err != nil {
			return nil, err
		}
		if err := r.verifyHints(); err != nil {
			return nil, err
		}
		v.Mapped += int64(r.mappingSize)
		v.Metadata += int64(r.headerSize)
	}
	if err := s.verifyHuge(v); err != nil {
		return nil, err
	}
	if err := s.Map.verify(v, thorough); err != nil {
		return nil, err
	}
	switch counted, committed := s.CountCommitted(), s.Committed(); {
	case counted != committed:
		return nil, fmt.Errorf("committed is %d, but dirty pages and huge extents add up to %d", committed, counted)
	case committed > s.limit:
		return nil, fmt.Errorf("committed is %d, over the limit of %d", committed, s.limit)
	case s.purging.Load() != 0:
		return nil, fmt.Errorf("%d purges are counted as running", s.purging.Load())
	}
	return v, nil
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

// DenseBytes returns the size of all dense runs.
func (s *Space) DenseBytes() int64 { return s.dense.Load() }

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
	v.Mapped += int64(size)
	v.Metadata += int64(size)
}

// verifyPages checks that each page is free or in exactly one slab or run.
func (s *Space) verifyPages(r *Region, pagesOf func(Entry) mem.Pages, v *Survey) error {
	for p := mem.Pages(0); p < r.pages; {
		a, taken := r.addr(p), r.isTaken(p)
		h := Holding{Entry: s.entryStartingAt(a)}
		switch {
		case !taken && h.Entry == 0:
			p++
			continue
		case !taken:
			return fmt.Errorf("page %d is free, but has the entry %#x", p, h.Entry)
		case h.Entry == 0:
			return fmt.Errorf("page %d is taken, but nothing owns it", p)
		case h.Entry.Kind() == KindHuge || h.Entry.Offset(a) != 0:
			return fmt.Errorf("page %d should start a slab or run, but has the entry %#x", p, h.Entry)
		default:
			h.Run = Run{r, a, pagesOf(h.Entry)}
			v.Holdings = append(v.Holdings, h)
		}
		if err := s.verifyHolding(h, v); err != nil {
			return fmt.Errorf("the %d pages from page %d: %w", h.Pages, p, err)
		}
		p += h.Pages
	}
	return nil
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

func (s *Space) verifyHolding(h Holding, v *Survey) error {
	r, e, owner := h.Region, h.extent(), s.Map.Owner(h.Start)
	switch {
	case h.Pages < mem.TilePages:
		return errors.New("they are fewer than a tile")
	case h.Pages <= 0 || e.to > r.pages:
		return fmt.Errorf("they do not fit a region of %d", r.pages)
	case h.Entry.Kind() != KindSlab && s.RunAt(h.Start, h.Pages) != h.Run:
		return errors.New("their owner is not their region")
	}
	for p := e.from; p < e.to; p++ {
		a := r.addr(p)
		switch entry := s.entryStartingAt(a); {
		case !r.isTaken(p):
			return fmt.Errorf("page %d is also free", p)
		case !r.isDirty(p) && h.Entry.Kind() != KindSlab:
			return fmt.Errorf("page %d is not counted as committed", p)
		case h.Entry.Kind() != KindSlab && p > e.from:
			if entry != 0 {
				return fmt.Errorf("page %d has a second owner, with the entry %#x", p, entry)
			}
		case uint32((entry^h.Entry)&^hollowBit) != 0 || s.Map.Owner(a) != owner:
			return fmt.Errorf("page %d has the entry %#x, and the first has %#x", p, entry, h.Entry)
		case p == e.from || p%mem.TilePages == 0:
			v.entries++
		}
	}
	return nil
}

// verifyHints checks that no hint hides free pages. It shares no code with the
// search.
func (r *Region) verifyHints() error {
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
					return fmt.Errorf("a hint rules out %d free pages (sort %d), but group %d has %d", miss, w, p/groupPages, longest)
				}
			}
			longest = 0
		}
	}
	return nil
}

// verifyHuge checks that each record is exactly one of unused, live, kept and
// orphaned.
func (s *Space) verifyHuge(v *Survey) error {
	for table := s.records.Load(); table != nil; table = table.next.Load() {
		v.addMetadata(unsafe.Sizeof(*table))
	}
	slots := make(map[*Huge]int)
	for i := range s.kept {
		if h := s.kept[i].Load(); h != nil {
			slots[h]++
		}
	}
	var orphans int64
	for h := range s.allRecords {
		state, size, extent, kept := h.state.Load(), h.Size(), int(h.extent.Load()), slots[h]
		var ok bool
		switch {
		case state == recordUnused:
			ok = size == 0 && extent == 0 && kept == 0
		case state == recordOrphan:
			ok = size == 0 && kept == 0
			orphans++
		case size == 0:
			ok = kept == 1
		default:
			_, twice := v.Huge[h.Start()]
			ok = kept == 0 && !twice && s.Map.Lookup(h.Start()).Kind() == KindHuge && s.HugeAt(h.Start()) == h
			v.Huge[h.Start()] = size
			v.entries++
		}
		if state != recordUnused {
			ok = ok && h.mapping <= h.Start() && size <= extent && extent <= h.room()
			v.Mapped += int64(h.mappingSize)
		}
		if !ok {
			return fmt.Errorf("huge block %#x has state %d, size %d, extent %d, room %d, entry %#x and %d kept slots",
				h.Start(), state, size, extent, h.room(), s.Map.Lookup(h.Start()), kept)
		}
	}
	for h := range s.allRecords {
		if a := h.Start(); a != 0 && s.Map.Lookup(a).Kind() == KindHuge && v.Huge[s.HugeAt(a).Start()] == 0 {
			return fmt.Errorf("huge block %#x is free, but still has its entry", a)
		}
	}
	if orphans != s.orphans.Load() {
		return fmt.Errorf("%d orphans are counted, but there are %d", s.orphans.Load(), orphans)
	}
	return nil
}

func (m *Map) verify(v *Survey, thorough bool) error {
	v.addMetadata(unsafe.Sizeof(*m.Root))
	if m.spare.Load() != nil {
		v.addMetadata(unsafe.Sizeof(leaf{}))
	}
	entries := 0
	for l := m.newest.Load(); l != nil; l = l.older.Load() {
		v.addMetadata(unsafe.Sizeof(*l))
		for i := 0; thorough && i < leafTiles; i++ {
			if l.tiles[i].entry.Load() != 0 {
				entries++
			}
		}
	}
	if thorough && entries != v.entries {
		return fmt.Errorf("the map has %d entries, but blocks account for %d", entries, v.entries)
	}
	return nil
}
