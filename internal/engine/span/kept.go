package span

import "github.com/quarry-alloc/quarry/internal/base/mem"

// A few freed huge blocks stay mapped and resident for reuse. Whoever takes one
// out of its slot holds it, so a slot has no ABA.
const (
	keptSlots   = 4
	largestKept = 320 << 20 // the room of a 256 MiB block
)

// keep reports whether it found a slot for h.
func (s *Space) keep(h *Huge) bool {
	for i := range s.kept {
		if s.kept[i].Publish(h) {
			return true
		}
	}
	return false
}

// reuseKept returns the block in a slot, made size bytes long, if it can serve
// the request and is at most twice its size.
func (s *Space) reuseKept(slot, size, align int) *Huge {
	if s.kept[slot].Load() == nil {
		return nil
	}
	s.purging.Add(1) // out of its slot, the block is hidden from a search for room
	defer s.purging.Add(-1)
	h := s.kept[slot].Take()
	if h == nil {
		return nil
	}
	extent := extentFor(size)
	suits := extent <= h.room() && h.extent.Load()/2 <= int64(extent) && h.Start()%mem.Addr(align) == 0
	if suits && s.setExtent(h, size) == nil {
		return h
	}
	if !s.keep(h) {
		s.dropHuge(h)
	}
	return nil
}

// ReleaseKept unmaps freed huge blocks until at least enough committed bytes
// have gone back or none is left, and returns how many did.
func (s *Space) ReleaseKept(enough int64) (released int64) {
	for i := 0; i < keptSlots && released < enough; i++ {
		released += s.dropKept(i)
	}
	if s.orphans.Load() == 0 {
		return released
	}
	s.purging.Add(1)
	defer s.purging.Add(-1)
	for h := range s.allRecords {
		if h.state.Load() == recordOrphan && h.state.CAS(recordOrphan, recordInUse) {
			s.orphans.Add(-1)
			released += s.dropHuge(h)
		}
	}
	return released
}

func (s *Space) dropKept(slot int) int64 {
	if s.kept[slot].Load() == nil {
		return 0
	}
	s.purging.Add(1)
	defer s.purging.Add(-1)
	if h := s.kept[slot].Take(); h != nil {
		return s.dropHuge(h)
	}
	return 0
}

// sweepKept is Sweep for the kept blocks. A race with reuse can only make one go early.
func (s *Space) sweepKept(giveBack bool) (more bool) {
	s.ReleaseKept(0) // for the orphans
	for i := range s.kept {
		switch h := s.kept[i].Load(); {
		case h == nil:
		case h.aged.Set(1) != 0 || !giveBack:
			more = true
		default:
			s.dropKept(i)
		}
	}
	return more
}
