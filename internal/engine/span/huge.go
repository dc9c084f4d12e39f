package span

import (
	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/osmem"
)

// Huge is the record of a block with a mapping of its own.
//
//	mapping ≤ start,  size ≤ extent ≤ room = mapping + mappingSize − start
//
// Only the goroutine that holds the block writes the record.
type Huge struct {
	state       atom.Word
	start       atom.Word  // outlives the block, to recognise a second free
	size        atom.Count // usable bytes; 0 while no caller owns the block
	extent      atom.Count // bytes counted as committed
	aged        atom.Word  // not 0 if kept since the last sweep
	mapping     mem.Addr
	mappingSize int
	advised     bool // to have huge pages
}

const hugeEntry = Entry(KindHuge) << kindShift

// HugeAt returns the record of a page whose entry is of [KindHuge].
func (s *Space) HugeAt(a mem.Addr) *Huge { return mem.At[Huge](s.Map.Owner(a)) }

// Start returns the address of the block.
func (h *Huge) Start() mem.Addr { return mem.Addr(h.start.Load()) }

// Size returns the usable size of the block.
func (h *Huge) Size() int { return int(h.size.Load()) }

func (h *Huge) room() int { return h.mappingSize - int(h.Start()-h.mapping) }

func extentFor(size int) int { return mem.RoundUp(size, max(osmem.PageSize(), mem.TileSize)) }

// generous returns the size of a mapping with room for need bytes to grow. A
// multiple of the huge page size makes Linux align it to one.
func generous(need int) int { return mem.RoundUp(need+need/4, mem.MaxRunAlign) }

// roomFor is generous, for a mapping that has some bytes already. Under a limit,
// there is room to spare only while a quarter of it is mapped.
func (s *Space) roomFor(need, have int) int {
	allowed := int64(have) + min(max(s.unmapped()-s.Limit()/4*3, 0), int64(generous(need)))
	return max(min(generous(need), int(allowed), need+s.OS.Spare())&^(mem.MaxRunAlign-1), mem.RoundUp(need, mem.MaxRunAlign))
}

// AllocHuge returns a block of size bytes, a whole number of pages. filling is
// what [Space.IsFilling] said of the block that it replaces.
func (s *Space) AllocHuge(size, align int, zero, filling bool) (mem.Addr, error) {
	var h *Huge
	if !zero || s.OS.ZeroIsSparing(size) {
		h = s.reuseKept(size, align)
	}
	if h == nil {
		s.ReleaseKept(int64(size)) // what cannot serve must not add to the peak
		var err error
		if h, err = s.mapHuge(size, align, 0); err != nil {
			return 0, err
		}
		zero = false
	}
	s.advise(h, filling)
	if zero {
		s.OS.Zero(h.Start(), size)
	}
	s.Map.Set(h.Start(), hugeEntry, 0, mem.AddrOf(h))
	return h.Start(), nil
}

// mapHuge leaves credit bytes out of the new block's charge, and of its extent.
func (s *Space) mapHuge(size, align, credit int) (*Huge, error) {
	if s.Shortfall(extentFor(size)-credit) > 0 {
		return nil, ErrLimit
	}
	h, err := s.newRecord()
	if err != nil {
		return nil, err
	}
	slack := max(align-osmem.PageSize(), 0)
	h.advised = false
	h.mappingSize = s.roomFor(size, 0) + slack
	if h.mapping, err = s.OS.Map(h.mappingSize); err != nil {
		h.mappingSize = extentFor(size) + slack
		if h.mapping, err = s.OS.Map(h.mappingSize); err != nil {
			h.state.Store(recordUnused)
			return nil, err
		}
	}
	s.OS.HugePages(h.mapping, h.mappingSize, false)
	h.start.Store(uint64(mem.RoundUp(h.mapping, mem.Addr(align))))
	if err = s.ready(h, size, credit); err != nil {
		s.dropHuge(h)
		return nil, err
	}
	return h, nil
}

// ready makes a free mapping, which has the room, a block of size bytes.
func (s *Space) ready(h *Huge, size, credit int) error {
	if err := s.Map.cover(h.Start(), 1); err != nil {
		return err
	}
	return s.setExtent(h, size, credit)
}

// advise asks for huge pages, or rules them out, for a block that has just got
// its size. One that is filling does without them while they are slow.
func (s *Space) advise(h *Huge, filling bool) {
	if want := filling || s.hugePages == Always && h.Size() > mem.MaxRunSize; want != h.advised {
		h.advised = want
		s.OS.HugePages(h.mapping, h.mappingSize, want)
	}
	if filling && !s.OS.HugePageIsQuick(h.Start(), h.Size()) {
		s.advise(h, false)
	}
}

// setExtent makes the block size bytes long, which its mapping has room for.
// Shrinking cannot fail: a tail that the OS will not take stays committed.
func (s *Space) setExtent(h *Huge, size, credit int) error {
	old, extent := int(h.extent.Load()), extentFor(size)
	if extent > old {
		if err := s.charge(extent-old-credit, h.Start().Add(old), extent-old); err != nil {
			return err
		}
		h.extent.Store(int64(extent - credit))
	} else if extent < old {
		s.dropTail(h, extent, old)
	}
	h.size.Store(int64(size))
	return nil
}

// dropTail gives back a block's memory from one offset to another, and its address
// space too if most of that would lie idle.
func (s *Space) dropTail(h *Huge, from, to int) {
	s.OS.SplitHugePages(h.Start().Add(from), to-from)
	if s.OS.Purge(h.Start().Add(from), to-from) != nil {
		return
	}
	h.extent.Store(int64(from))
	s.refund(to - from)
	if h.room()/2 > generous(from) {
		_ = s.remap(h, from, false) // a failure only leaves it mapped
	}
}

// ResizeHuge makes a block size bytes long without copying it, and returns its
// address, which changes only if mayMove is set and is then aligned to an OS
// page. It returns 0, and maybe an error, if the block stays as it was. The
// block is no longer sampled if it succeeds.
func (s *Space) ResizeHuge(h *Huge, size int, mayMove bool) (mem.Addr, error) {
	extent, filling := extentFor(size), s.IsFilling(h.Start(), h.Size(), size)
	switch {
	case extent <= h.room():
	case s.Shortfall(extent-int(h.extent.Load())) > 0:
		return 0, ErrLimit
	case mayMove:
		return s.moveHuge(h, size, filling)
	case s.remap(h, size, false) != nil:
		return 0, nil // making room would not help
	}
	if err := s.setExtent(h, size, 0); err != nil {
		return 0, err
	}
	s.advise(h, filling)
	s.Map.Set(h.Start(), hugeEntry, 0, mem.AddrOf(h))
	return h.Start(), nil
}

// moveHuge grows a block, maybe to a new address. That cannot be undone, so
// whatever else can fail comes first. A system that can remap needs no commit.
func (s *Space) moveHuge(h *Huge, size int, filling bool) (mem.Addr, error) {
	old, extent := int(h.extent.Load()), extentFor(size)
	more, reserved := int64(extent-old), int64(0)
	s.purging.Add(1) // as in charge
	defer s.purging.Add(-1)
	if s.HasLimit() {
		if reserved = more; !s.committed.AddWithin(reserved, s.Limit()) {
			return 0, ErrLimit
		}
	}
	spare, err := s.Map.newLeaf() // for wherever the block lands
	if err == nil {
		// Once the block has moved, another may be mapped at the old address.
		entry := s.Map.Lookup(h.Start())
		s.Map.Update(h.Start(), 0)
		err = s.remap(h, size, true)
		if s.Map.install(h.Start(), spare); err != nil {
			s.Map.Update(h.Start(), entry)
		}
	}
	if err != nil {
		s.committed.Add(-reserved)
		return 0, nil //nolint:nilerr // it need not be a shortage, and if it is, so will the copy be
	}
	s.committed.Add(more - reserved)
	h.extent.Store(int64(extent))
	h.size.Store(int64(size))
	s.advise(h, filling)
	s.Map.Set(h.Start(), hugeEntry, 0, mem.AddrOf(h))
	return h.Start(), nil
}

// remap fits the mapping to size bytes.
func (s *Space) remap(h *Huge, size int, mayMove bool) (err error) {
	offset := int(h.Start() - h.mapping)
	for _, room := range [...]int{s.roomFor(size, h.room()), extentFor(size)} {
		var moved mem.Addr
		if moved, err = s.OS.Remap(h.mapping, h.mappingSize, offset+room, mayMove); err == nil {
			h.mapping, h.mappingSize = moved, offset+room
			h.start.Store(uint64(moved.Add(offset)))
			break
		}
	}
	return err
}
