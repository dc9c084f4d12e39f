package span

import (
	"math/bits"

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

const (
	groupChunks = 32
	groupPages  = groupChunks * chunkPages
	// longestSearch is the most pages that are ever looked for at once.
	longestSearch mem.Pages = mem.MaxRunSize >> mem.PageShift
)

// want is the sort of free page that a search accepts.
type want int

const (
	warmPages want = iota // still resident, so reusing them costs no fault and no footprint
	anyPages
	warmTiles // the same, in tiles that are wholly so
	anyTiles
	wants
)

// resetHints forgets what the release of e may have made untrue.
func (r *Region) resetHints(e extent) {
	from := e.from
	if from > 0 && !r.isTaken(from-1) {
		from = max(from-longestSearch, 0) // an extent that starts earlier has grown
	}
	for g := from / groupPages; g <= (e.to-1)/groupPages; g++ {
		r.groupHints[g].reset()
	}
	r.hint.reset()
}

func (r *Region) groups() int { return int((r.pages + groupPages - 1) / groupPages) }

// find returns the first of n free pages in a row, as low as the hints allow.
// They may be gone by the time the caller claims them.
func (r *Region) find(w want, n mem.Pages) (mem.Pages, bool) {
	learn := worthRecording()
	return r.hint.search(w, n, learn, func() (p mem.Pages, ok bool) {
		for g := 0; g < r.groups() && !ok; g++ {
			p, ok = r.groupHints[g].search(w, n, learn, func() (mem.Pages, bool) { return r.scan(w, n, g*groupChunks, (g+1)*groupChunks) })
		}
		return p, ok
	})
}

// findAligned is find for pages that start at a multiple of align, at or after
// from. It uses the hints, but a miss here says nothing that they could record.
func (r *Region) findAligned(w want, n, align, from mem.Pages) (mem.Pages, bool) {
	group := mem.Pages(-1)
	for p := mem.RoundUp(from, align); p+n <= r.pages; {
		if g := p / groupPages; g != group {
			if group = g; r.groupHints[g].rulesOut(w, n) {
				p = (g + 1) * groupPages
				continue
			}
		}
		next := r.firstChance(w, extent{p, p + n})
		if next == p {
			return p, true
		}
		p = mem.RoundUp(next, align)
	}
	return 0, false
}

// firstChance returns e.from if all of e is free. Otherwise it returns a later
// page, before which no free extent of that length starts.
func (r *Region) firstChance(w want, e extent) mem.Pages {
	for i := e.first(); i <= e.last(); i++ {
		free := r.free(i, w)
		if missing := e.mask(i) &^ free; missing != 0 {
			after := bits.Len64(missing)
			return mem.Pages(i*chunkPages + min(after+bits.TrailingZeros64(free>>after), chunkPages))
		}
	}
	return e.from
}

// free returns the pages of chunk i that a search accepts.
func (r *Region) free(i int, w want) uint64 {
	free := ^r.taken(i).Load()
	if w&anyPages == 0 && free != 0 {
		free &= r.dirty(i).Load()
	}
	if w >= warmTiles {
		const _, firsts = uint(mem.TilePages-4) + uint(4-mem.TilePages), 0x1111_1111_1111_1111
		free &= free >> 2
		free = free & (free >> 1) & firsts * 0b1111
	}
	return free
}

func (r *Region) chunkCount() int { return int(r.pages / chunkPages) }

// scan looks for n free pages in a row that start in the chunks [from, to).
func (r *Region) scan(w want, n mem.Pages, from, to int) (mem.Pages, bool) {
	var row mem.Pages // the free pages that end where chunk i starts
	for i := from; i < r.chunkCount() && (i < to || row > 0); i++ {
		free := r.free(i, w)
		at := mem.Pages(i) * chunkPages
		switch lead := mem.Pages(bits.TrailingZeros64(^free)); {
		case row+lead >= n:
			return at - row, true
		case lead == chunkPages:
			row += chunkPages
		case i >= to:
			return 0, false
		default:
			if starts := rowStarts(free, n); starts != 0 {
				return at + mem.Pages(bits.TrailingZeros64(starts)), true
			}
			row = mem.Pages(bits.LeadingZeros64(^free))
		}
	}
	return 0, false
}

// rowStarts returns the bits of x at which n set bits in a row start.
func rowStarts(x uint64, n mem.Pages) uint64 {
	if bits.OnesCount64(x) < int(n) {
		return 0
	}
	for have := mem.Pages(1); have < n && x != 0; {
		step := min(have, n-have)
		x &= x >> uint(step)
		have += step
	}
	return x
}
