package span

import (
	"iter"

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// Place is where an address lies when no block starts at it.
type Place int

// The places.
const (
	Outside Place = iota // not in this space
	InBlock
	InFreeMemory
)

// Locate explains an address that is in no slab and starts no block. sizeOf gives the
// usable size of a class. It is slow.
func (s *Space) Locate(a mem.Addr, sizeOf func(mem.Class) int) Place {
	if r := s.RegionOf(a); r != nil {
		for tile := a &^ (mem.TileSize - 1); tile >= r.start; tile -= mem.TileSize {
			if e := s.Map.Lookup(tile); e != 0 && e.startIn(tile) <= a {
				if e.Kind() == KindRun && a < e.startIn(tile).Add(sizeOf(e.Class())) {
					return InBlock
				}
				break
			}
		}
		return InFreeMemory
	}
	place := Outside
	for h := range s.allRecords {
		switch offset := uint64(a - h.Start()); {
		case offset < uint64(h.Size()):
			return InBlock
		case offset == 0 || offset < uint64(h.extent.Load()):
			place = InFreeMemory
		}
	}
	return place
}

// ParkedInTheWay iterates over the classes of the parked runs that keep a run from growing to n
// pages, as far as the first block or slab that does. It is only advice.
func (s *Space) ParkedInTheWay(run Run, n mem.Pages) iter.Seq[mem.Class] {
	return func(yield func(mem.Class) bool) {
		from, to := run.Start.Add(run.Pages.Bytes()), run.Start.Add(n.Bytes())
		for tile := from &^ (mem.TileSize - 1); tile < to && run.Page()+n <= run.Region.pages; tile += mem.TileSize {
			e := s.Map.Lookup(tile)
			if start := e.startIn(tile); e != 0 && from <= start && start < to && (e.Kind() != KindNone || !yield(e.Class())) {
				return
			}
		}
	}
}

// Starts iterates over the first page of every slab and run. While other
// goroutines work, it may miss some or yield some that are gone.
func (s *Space) Starts(yield func(Run, Entry) bool) {
	for r := s.First(); r != nil; r = r.Next() {
		for p := mem.Pages(0); p < r.pages; p += mem.TilePages {
			if p%chunkPages == 0 && r.taken(int(p/chunkPages)).Load() == 0 {
				p += chunkPages - mem.TilePages
				continue
			}
			a := r.addr(p)
			if e := s.Map.Lookup(a); e != 0 && e.startIn(a) >= a && !yield(Run{r, e.startIn(a), 1}, e) {
				return
			}
		}
	}
}

// HugeSizes iterates over the sizes of the live huge blocks.
func (s *Space) HugeSizes(yield func(int) bool) {
	for h := range s.allRecords {
		if size := h.Size(); size != 0 && !yield(size) {
			return
		}
	}
}
