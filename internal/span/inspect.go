package span

import "github.com/quarry-alloc/quarry/internal/mem"

// Place is where an address lies when no block starts at it.
type Place int

// The places.
const (
	Outside Place = iota // not in this space
	InBlock
	InFreeMemory
)

// Locate explains an address that is in no slab and starts no block. It is slow.
func (s *Space) Locate(a mem.Addr) Place {
	if r := s.regionOf(a); r != nil {
		if r.isTaken(r.page(a)) {
			return InBlock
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

// Starts iterates over the first page of every slab and run. While other
// goroutines work, it may miss some or yield some that are gone.
func (s *Space) Starts(yield func(Run, Entry) bool) {
	for r := s.First(); r != nil; r = r.Next() {
		for p := mem.Pages(0); p < r.pages; p++ {
			if p%chunkPages == 0 && r.chunks[p/chunkPages].taken.Load() == 0 {
				p += chunkPages - 1
				continue
			}
			a := r.addr(p)
			if e := s.Map.Lookup(a); e != 0 && e.Offset(a) == 0 && !yield(Run{r, a, 1}, e) {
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
