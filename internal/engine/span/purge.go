package span

import (
	"math"
	"math/bits"

	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/osmem"
)

// Everything is the amount that makes [Space.Release] give back all it can.
const Everything = math.MaxInt64

// longestPurge bounds the pages that one purge keeps from other goroutines.
const longestPurge mem.Pages = 16 << 20 >> mem.PageShift

// Release gives idle memory back to the OS until it has given at least enough
// bytes or has none left, and returns how much it gave.
func (s *Space) Release(enough int64) int64 {
	released := s.ReleaseKept(enough)
	for r := s.First(); r != nil && released < enough; r = r.Next() {
		released += s.purgeRegion(r, false, enough-released)
	}
	return released
}

// Sweep marks the memory that is idle. If giveBack is set, it first gives back what has
// been so since the last Sweep. It reports whether the next one will find any, if nothing
// else happens.
func (s *Space) Sweep(giveBack bool) (more bool) {
	more = s.sweepKept(giveBack)
	s.nextHugePage.Store(0) // the dense runs may have shrunk since the last one
	for r := s.First(); r != nil; r = r.Next() {
		if giveBack {
			s.purgeRegion(r, true, Everything)
		}
		for i := r.firstIdleChunk(); i < r.chunkCount(); i++ {
			idle := r.purgeable(i, false)
			if r.aged(i).Set(idle) != 0 || idle != 0 && !giveBack {
				more = true
			}
		}
	}
	return more
}

// Aged returns about how many bytes a Sweep would give back now.
func (s *Space) Aged() (bytes int64) {
	for h := range s.allRecords {
		if h.state.Load() == recordKept && h.aged.Load() != 0 {
			bytes += h.extent.Load()
		}
	}
	return bytes + s.Idle(true)
}

// Idle returns the bytes of free pages that a purge would give back, or only of the aged ones.
func (s *Space) Idle(onlyAged bool) (bytes int64) {
	for r := s.First(); r != nil; r = r.Next() {
		for i := r.firstIdleChunk(); i < r.chunkCount(); i++ {
			bytes += int64(bits.OnesCount64(r.purgeable(i, onlyAged))) * mem.PageSize
		}
	}
	return bytes
}

// AwaitPurges waits, while patience lasts, for other goroutines to finish giving
// back the memory they hold. It reports whether there were any.
func (s *Space) AwaitPurges(patience *atom.Patience) (waited bool) {
	for s.purging.Load() != 0 && patience.Pause() {
		waited = true
	}
	return waited
}

// firstIdleChunk returns the first chunk with a free, dirty page. The hints make
// it cheap to learn that there is none, which keeps a refusal cheap.
func (r *Region) firstIdleChunk() int {
	if p, ok := r.find(warmPages, 1, 1); ok {
		return int(p / chunkPages)
	}
	return r.chunkCount()
}

func (s *Space) hasIdlePages() bool {
	for r := s.First(); r != nil; r = r.Next() {
		if r.firstIdleChunk() < r.chunkCount() {
			return true
		}
	}
	return false
}

// osPages returns the number of pages in one of the OS's.
func osPages() mem.Pages { return mem.PagesFor(osmem.PageSize()) }

// wholeOSPages returns the pages of every OS page that lies wholly within free
// and has one of some. Purging part of an OS page would wipe the rest.
func wholeOSPages(free, some uint64) uint64 {
	width := osPages()
	if width == 1 {
		return free & some
	}
	var whole uint64
	for page := uint64(1)<<width - 1; page != 0; page <<= width {
		if free&page == page && some&page != 0 {
			whole |= page
		}
	}
	return whole
}

// purgeable returns the idle pages of chunk i, in whole OS pages.
func (r *Region) purgeable(i int, onlyAged bool) uint64 {
	idle := r.dirty(i).Load()
	if idle == 0 {
		return 0
	}
	free := ^r.taken(i).Load()
	if onlyAged {
		idle &= r.aged(i).Load()
	}
	return wholeOSPages(free, idle)
}

// hugeChunks is the number of chunks in the usual huge page.
const hugeChunks = int(regionUnit / chunkPages)

// toPurge returns the purgeable pages of the chunks from i on. In a region with
// huge pages it adds the free ones that were never dirty, but may be resident
// because they share a huge page with one that is.
func (r *Region) toPurge(i int, onlyAged bool) (pages [hugeChunks]uint64) {
	var some uint64
	for j := range pages {
		pages[j] = r.purgeable(i+j, onlyAged)
		some |= pages[j]
	}
	for j := 0; j < hugeChunks && r.advised && some != 0; j++ {
		clean := ^(r.taken(i+j).Load() | r.dirty(i+j).Load())
		pages[j] |= wholeOSPages(clean, clean)
	}
	return pages
}

// purgeRegion purges the idle pages of r, in extents as long as possible.
func (s *Space) purgeRegion(r *Region, onlyAged bool, enough int64) (released int64) {
	var pending extent
	for i := r.firstIdleChunk() &^ (hugeChunks - 1); i < r.chunkCount() && released < enough; i += hugeChunks {
		for j, pages := range r.toPurge(i, onlyAged) {
			for pages != 0 {
				low := bits.TrailingZeros64(pages)
				from := mem.Pages((i+j)*chunkPages + low)
				row := extent{from, from + mem.Pages(bits.TrailingZeros64(^(pages >> low)))}
				pages &^= row.mask(i + j)
				if row.from != pending.to || row.to-pending.from > longestPurge {
					released += s.purge(r, pending)
					pending.from = row.from
				}
				pending.to = row.to
			}
		}
		if released+int64(pending.len().Bytes()) >= enough {
			released += s.purge(r, pending)
			pending = extent{}
		}
	}
	return released + s.purge(r, pending)
}

// purge gives back the pages of e that are still free. It claims them as an
// allocation would, so that none is handed out and then wiped.
func (s *Space) purge(r *Region, e extent) int64 {
	if e.len() == 0 {
		return 0
	}
	s.purging.Add(1)
	defer s.purging.Add(-1)
	if !r.claim(e) {
		middle := e.from + (e.len()/2)&^(osPages()-1)
		if middle == e.from {
			return 0
		}
		return s.purge(r, extent{e.from, middle}) + s.purge(r, extent{middle, e.to})
	}
	defer r.release(e)

	released, ok := s.giveBack(r, e)
	if !ok {
		return 0
	}
	s.adviseZones(r, e)

	from, to := int((e.from+s.annex.SlotPages-1)/s.annex.SlotPages), int(e.to/s.annex.SlotPages)
	for i, slotBytes := range s.annex.SlotBytes {
		s.OS.Discard(r.Slot(i, from), (to-from)*slotBytes)
	}
	return released
}

// giveBack has the OS take pages that the caller holds, and reports whether it did.
func (s *Space) giveBack(r *Region, e extent) (released int64, ok bool) {
	a, size, dirty := r.addr(e.from), e.len().Bytes(), r.countDirty(e).Bytes()
	if r.advised || r.huge(e.first()).Load()|r.huge(e.last()).Load() != 0 { // an end may lie in a huge page
		s.OS.SplitHugePages(a, size)
	}
	if s.OS.Purge(a, size) != nil {
		return 0, false
	}
	r.clean(e)
	s.refund(dirty)
	return int64(dirty), true
}

// clean records that pages which the caller holds have been purged.
func (r *Region) clean(e extent) {
	r.purged.Set(1)
	for i := e.first(); i <= e.last(); i++ {
		r.dirty(i).Clear(e.mask(i))
		r.aged(i).Clear(e.mask(i))
	}
}
