package span

import (
	"math"
	"math/bits"

	"github.com/quarry-alloc/quarry/internal/atom"
	"github.com/quarry-alloc/quarry/internal/mem"
	"github.com/quarry-alloc/quarry/internal/osmem"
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

// Sweep gives back the memory that has been idle since the last Sweep. It
// reports whether the next one will find any, if nothing else happens.
func (s *Space) Sweep() (more bool) {
	more = s.sweepKept()
	s.nextHugePage.Store(0) // the dense runs may have shrunk since the last one
	for r := s.First(); r != nil; r = r.Next() {
		s.purgeRegion(r, true, Everything)
		for i := r.firstIdleChunk(); i < r.chunkCount(); i++ {
			if c := &r.chunks[i]; c.aged.Set(c.purgeable(false)) != 0 {
				more = true
			}
		}
	}
	return more
}

// Idle returns the bytes of free pages that are still committed.
func (s *Space) Idle() (bytes int64) {
	for r := s.First(); r != nil; r = r.Next() {
		for i := r.firstIdleChunk(); i < r.chunkCount(); i++ {
			c := &r.chunks[i]
			bytes += int64(bits.OnesCount64(c.dirty.Load()&^c.taken.Load())) * mem.PageSize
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
	if p, ok := r.find(warmPages, 1); ok {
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

// purgeable returns the chunk's idle pages, in whole OS pages.
func (c *chunk) purgeable(onlyAged bool) uint64 {
	idle := c.dirty.Load()
	if idle == 0 {
		return 0
	}
	free := ^c.taken.Load()
	if onlyAged {
		idle &= c.aged.Load()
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
		pages[j] = r.chunks[i+j].purgeable(onlyAged)
		some |= pages[j]
	}
	for j := 0; j < hugeChunks && r.advised && some != 0; j++ {
		clean := ^(r.chunks[i+j].taken.Load() | r.chunks[i+j].dirty.Load())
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
				row := firstRow(i+j, pages)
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

	a := s.annex
	from, to := int((e.from+a.SlotPages-1)/a.SlotPages), int(e.to/a.SlotPages)
	s.OS.Discard(r.Annex().Add(a.HeaderBytes+from*a.SlotBytes), (to-from)*a.SlotBytes)
	return released
}

// giveBack has the OS take pages that the caller holds, and reports whether it did.
func (s *Space) giveBack(r *Region, e extent) (released int64, ok bool) {
	a, size, dirty := r.addr(e.from), e.len().Bytes(), r.countDirty(e).Bytes()
	if r.mayBeHuge(e) {
		s.OS.SplitHugePages(a, size)
	}
	r.purged.Set(1)
	if s.OS.Purge(a, size) != nil {
		return 0, false
	}
	for i := e.first(); i <= e.last(); i++ {
		r.chunks[i].dirty.Clear(e.mask(i))
		r.chunks[i].aged.Clear(e.mask(i))
	}
	s.refund(dirty)
	return int64(dirty), true
}
