package span

import (
	"math/bits"
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

const chunkPages = 64

// A chunk is 64 pages, which have a bit each in one word of each bitmap. A stripe has a
// cache line of each, so that claiming and freeing, which write only taken, write few.
// All zeros means free and untouched.
type stripe struct {
	taken [stripeChunks]atom.Word // whoever sets a page's bit holds the page until clearing it
	dirty [stripeChunks]atom.Word // counted as committed; changed only by the page's holder
	aged  [stripeChunks]atom.Word // idle since the last sweep; only advice
	huge  [stripeChunks]atom.Word // not 0 if the chunk may be part of a huge page; only advice
}

const stripeChunks = mem.CacheLine / 8

const _ = -(unsafe.Offsetof(Region{}.stripes) % mem.CacheLine * (bits.UintSize / 64))

func (r *Region) stripe(i int) *stripe { return &r.stripes[uint(i)/stripeChunks] }

// These return the words of chunk i.
func (r *Region) taken(i int) *atom.Word { return &r.stripe(i).taken[uint(i)%stripeChunks] }
func (r *Region) dirty(i int) *atom.Word { return &r.stripe(i).dirty[uint(i)%stripeChunks] }
func (r *Region) aged(i int) *atom.Word  { return &r.stripe(i).aged[uint(i)%stripeChunks] }
func (r *Region) huge(i int) *atom.Word  { return &r.stripe(i).huge[uint(i)%stripeChunks] }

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
		taken, mask := r.taken(i), e.mask(i)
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
		r.taken(i).Clear(e.mask(i))
	}
	r.resetHints(e)
}

func (r *Region) isTaken(p mem.Pages) bool {
	return r.taken(int(p/chunkPages)).Load()>>(uint(p)%chunkPages)&1 != 0
}

func (r *Region) isDirty(p mem.Pages) bool {
	return r.dirty(int(p/chunkPages)).Load()>>(uint(p)%chunkPages)&1 != 0
}

func (r *Region) countDirty(e extent) (n mem.Pages) {
	for i := e.first(); i <= e.last(); i++ {
		n += mem.Pages(bits.OnesCount64(r.dirty(i).Load() & e.mask(i)))
	}
	return n
}
