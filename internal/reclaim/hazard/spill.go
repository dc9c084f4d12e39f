package hazard

import (
	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// spill has a P's records beyond its ring, in tiers that double in size. It counts those that are
// claimed, in all and in each tier, so that a look can pass over the rest. A claim takes the first
// tier with room. So after a burst the large ones empty, and then cost a look nothing.
//
// A count rises before a record is claimed, and falls after it is vacated. So finding it at 0
// says as much as finding each record vacant.
type spill[T any] struct {
	_       [mem.CacheLine]byte
	claimed atom.Count
	first   atom.Pointer[tier[T]]
	_       [mem.CacheLine]byte
}

type tier[T any] struct {
	of      *spill[T]
	records []Record[T]
	next    atom.Pointer[tier[T]]
	claimed atom.Count
	cursor  atom.Count // where to look first; only advice
}

func (t *tier[T]) count(n int64) {
	t.of.claimed.Add(n)
	t.claimed.Add(n)
}

// claim passes over a tier that is three quarters full, where a search could be long. Tiers are
// never removed, which rules out ABA.
func (s *spill[T]) claim(mark uint64) *Record[T] {
	for link, size := &s.first, ringSize; ; link, size = &link.Load().next, 2*size {
		if link.Load() == nil {
			link.CAS(nil, s.newTier(size))
		}
		t := link.Load()
		if t.claimed.Load() >= int64(size/4*3) {
			continue
		}
		from := int(t.cursor.Load())
		for i := range size {
			if at := (from + i) % size; t.records[at].TryClaim(mark) {
				if i != 0 {
					t.cursor.Store(int64(at))
				}
				return &t.records[at]
			}
		}
	}
}

func (s *spill[T]) newTier(size int) *tier[T] {
	t := &tier[T]{of: s, records: make([]Record[T], size)}
	for i := range t.records {
		t.records[i].tier = t
	}
	return t
}

// tiers iterates over every P's tiers, or only over those in which a record may be claimed.
func (h *List[T]) tiers(idleToo bool, yield func(*tier[T]) bool) {
	for p := range h.spilled.Load() {
		s := h.spills[p].Load()
		if s == nil || !idleToo && s.claimed.Load() == 0 {
			continue
		}
		for t := s.first.Load(); t != nil; t = t.next.Load() {
			if (idleToo || t.claimed.Load() != 0) && !yield(t) {
				return
			}
		}
	}
}

// spillOf returns the spill of a ring, which it makes if it must.
func (h *List[T]) spillOf(p mem.P) *spill[T] {
	if h.spills[p].Load() == nil {
		h.spilled.RaiseTo(int64(p) + 1)
		h.spills[p].CAS(nil, new(spill[T]))
	}
	return h.spills[p].Load()
}
