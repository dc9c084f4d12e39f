package span

import (
	"math/bits"

	"github.com/quarry-alloc/quarry/internal/atom"
	"github.com/quarry-alloc/quarry/internal/mem"
)

const chunkPages = 64

// chunk holds a bit for each of 64 pages. All zeros means free and untouched.
type chunk struct {
	taken atom.Word // whoever sets a page's bit holds the page until clearing it
	dirty atom.Word // counted as committed; changed only by the page's holder
	aged  atom.Word // idle since the last sweep; only advice
	huge  atom.Word // not 0 if the chunk may be part of a huge page; only advice
}

// extent is the pages [from, to) of a region.
type extent struct{ from, to mem.Pages }

func (e extent) len() mem.Pages { return e.to - e.from }
func (e extent) first() int     { return int(uint(e.from) / chunkPages) }
func (e extent) last() int      { return int(uint(e.to-1) / chunkPages) }

// mask returns the extent's bits in chunk i.
func (e extent) mask(i int) uint64 {
	low := max(int(e.from)-i*chunkPages, 0)
	high := min(int(e.to)-i*chunkPages, chunkPages)
	return ^uint64(0) >> ((chunkPages - (high - low)) & 63) << (low & 63)
}

// claim takes every page of e, or none.
//
// Each CAS publishes that this goroutine holds some more pages. ABA cannot
// hurt, because a clear bit means free whatever happened in between. Chunks are
// claimed in ascending order, so of any goroutines that collide, the one
// furthest along goes on.
func (r *Region) claim(e extent) bool {
	for i := e.first(); i <= e.last(); i++ {
		taken, mask := &r.chunks[i].taken, e.mask(i)
		for {
			old := taken.Load()
			if old&mask != 0 {
				if i > e.first() {
					r.release(extent{e.from, mem.Pages(i) * chunkPages})
				}
				return false
			}
			if taken.CAS(old, old|mask) {
				break
			}
		}
	}
	return true
}

// release frees pages that the caller holds.
func (r *Region) release(e extent) {
	for i := e.first(); i <= e.last(); i++ {
		r.chunks[i].taken.Clear(e.mask(i))
	}
	r.resetHints(e)
}

func (r *Region) isTaken(p mem.Pages) bool {
	return r.chunks[p/chunkPages].taken.Load()>>(uint(p)%chunkPages)&1 != 0
}

func (r *Region) isDirty(p mem.Pages) bool {
	return r.chunks[p/chunkPages].dirty.Load()>>(uint(p)%chunkPages)&1 != 0
}

func (r *Region) countDirty(e extent) (n mem.Pages) {
	for i := e.first(); i <= e.last(); i++ {
		n += mem.Pages(bits.OnesCount64(r.chunks[i].dirty.Load() & e.mask(i)))
	}
	return n
}
