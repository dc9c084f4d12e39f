package span

import (
	"math/bits"

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

const (
	groupPages = 32 * chunkPages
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

// step returns the alignment that w implies.
func (w want) step() mem.Pages { return max(1, mem.Pages(w/warmTiles)*mem.TilePages) }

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

// find returns the first of n free pages in a row that start at a multiple of align, as low as
// the hints allow. They may be gone by the time the caller claims them.
func (r *Region) find(w want, n, align mem.Pages) (mem.Pages, bool) {
	learn := align == w.step() && worthRecording() // a miss at a stricter one says nothing of length
	return r.hint.search(w, n, learn, func() (p mem.Pages, ok bool) {
		for from := mem.Pages(0); from < r.pages && !ok; from += groupPages {
			p, ok = r.groupHints[from/groupPages].search(w, n, learn, func() (mem.Pages, bool) { return r.scan(w, n, align, from) })
		}
		return p, ok
	})
}

// scan is find for the group that starts at from.
func (r *Region) scan(w want, n, align, from mem.Pages) (mem.Pages, bool) {
	for p := from; p < from+groupPages && p+n <= r.pages; {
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
		free := ^r.taken(i).Load()
		if w&anyPages == 0 && free != 0 {
			free &= r.dirty(i).Load()
		}
		if missing := e.mask(i) &^ free; missing != 0 {
			after := bits.Len64(missing)
			return mem.Pages(i*chunkPages + min(after+bits.TrailingZeros64(free>>after), chunkPages))
		}
	}
	return e.from
}

func (r *Region) chunkCount() int { return int(r.pages / chunkPages) }
