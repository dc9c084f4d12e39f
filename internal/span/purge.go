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

// purgeable returns the pages of every wholly free OS page that has a dirty
// one. Purging part of an OS page would wipe the rest.
func (c *chunk) purgeable(onlyAged bool) uint64 {
	free := ^c.taken.Load()
	idle := free & c.dirty.Load()
	if onlyAged {
		idle &= c.aged.Load()
	}
	width := osmem.PageSize() / mem.PageSize
	if width <= 1 {
		return idle
	}
	var whole uint64
	for page := uint64(1)<<width - 1; page != 0; page <<= width {
		if free&page == page && idle&page != 0 {
			whole |= page
		}
	}
	return whole
}

// purgeRegion purges the purgeable pages of r, in extents as long as possible.
func (s *Space) purgeRegion(r *Region, onlyAged bool, enough int64) (released int64) {
	var pending extent
	for i := r.firstIdleChunk(); i < r.chunkCount(); i++ {
		for pages := r.chunks[i].purgeable(onlyAged); pages != 0; {
			low := bits.TrailingZeros64(pages)
			from := mem.Pages(i*chunkPages + low)
			row := extent{from, from + mem.Pages(bits.TrailingZeros64(^(pages >> low)))}
			pages &^= row.mask(i)
			if row.from == pending.to && row.to-pending.from <= longestPurge {
				pending.to = row.to
			} else {
				released += s.purge(r, pending)
				pending = row
			}
			if released+int64(pending.len().Bytes()) >= enough {
				return released + s.purge(r, pending)
			}
		}
	}
	return released + s.purge(r, pending)
}

// purge gives back the pages of e if they are all still free. It claims them as
// an allocation would, so that none is handed out and then wiped.
func (s *Space) purge(r *Region, e extent) int64 {
	if e.len() == 0 {
		return 0
	}
	s.purging.Add(1)
	defer s.purging.Add(-1)
	if !r.claim(e) {
		return 0
	}
	defer r.release(e)

	r.purged.Set(1)
	dirty := r.countDirty(e).Bytes()
	if dirty == 0 || s.OS.Purge(r.addr(e.from), e.len().Bytes()) != nil {
		return 0
	}
	for i := e.first(); i <= e.last(); i++ {
		r.chunks[i].dirty.Clear(e.mask(i))
		r.chunks[i].aged.Clear(e.mask(i))
	}
	s.refund(dirty)
	s.adviseZones(r, e)

	a := s.annex
	from, to := int((e.from+a.SlotPages-1)/a.SlotPages), int(e.to/a.SlotPages)
	s.OS.Discard(r.Annex().Add(a.HeaderBytes+from*a.SlotBytes), (to-from)*a.SlotBytes)
	return int64(dirty)
}
