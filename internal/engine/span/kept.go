package span

import "github.com/quarry-alloc/quarry/internal/base/mem"

// A few freed huge blocks stay mapped and resident for reuse. So does any that the OS would not
// unmap, until it will.
const (
	mostKept    = 4
	largestKept = 320 << 20 // the room of a 256 MiB block
)

// FreeHuge gives back a block, whose entry the caller has withdrawn.
func (s *Space) FreeHuge(h *Huge) {
	carried := h.Size() == 0
	h.size.Store(0)
	h.aged.Store(0)
	if !carried && h.room() <= largestKept && s.kept.AddWithin(1, mostKept) {
		h.state.Store(recordKept)
	} else {
		s.dropHuge(h)
	}
}

// dropHuge unmaps a block that the caller holds, and returns the committed bytes that went back.
func (s *Space) dropHuge(h *Huge) int64 {
	extent, state := int(h.extent.Load()), uint64(recordUnused)
	if s.OS.Unmap(h.mapping, h.mappingSize) != nil {
		if state = recordKept; extent != 0 && s.OS.Purge(h.Start(), h.room()) != nil {
			extent = 0
		}
		s.kept.Add(1)
	}
	h.size.Store(0)
	h.extent.Add(-int64(extent))
	s.refund(extent)
	h.state.Store(state)
	return int64(extent)
}

// takeKept holds each kept block that want picks, and keeps it after all if take reports false.
func (s *Space) takeKept(want, take func(*Huge) bool) {
	if s.kept.Load() == 0 {
		return
	}
	s.Purging(func() { // a block that is held is hidden from a search for room
		for h := range s.allRecords {
			switch {
			case h.state.Load() != recordKept || !want(h) || !h.state.CAS(recordKept, recordInUse):
			case take(h):
				s.kept.Add(-1)
			default:
				h.state.Store(recordKept)
			}
		}
	})
}

// reuseKept returns a kept block that is at most twice the size, made size bytes long, or nil.
func (s *Space) reuseKept(size, align int) (found *Huge) {
	s.takeKept(func(*Huge) bool { return found == nil }, func(h *Huge) bool {
		suits := extentFor(size) <= h.room() && h.extent.Load()/2 <= int64(extentFor(size)) && h.Start()%mem.Addr(align) == 0
		if suits && s.ready(h, size, 0) == nil {
			found = h
		}
		return found == h
	})
	return found
}

// ReleaseKept unmaps freed huge blocks until at least enough committed bytes
// have gone back or none is left, and returns how many did.
func (s *Space) ReleaseKept(enough int64) (released int64) {
	s.takeKept(func(*Huge) bool { return released < enough }, func(h *Huge) bool {
		released += s.dropHuge(h)
		return true
	})
	return released
}

// sweepKept is Sweep for the kept blocks.
func (s *Space) sweepKept(giveBack bool) (more bool) {
	s.takeKept(func(h *Huge) bool { return h.aged.Swap(1) != 0 && giveBack }, func(h *Huge) bool {
		s.dropHuge(h)
		return true
	})
	return s.kept.Load() != 0
}
