package heap

import (
	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// A Link is the one way from a quarry.Heap to its machinery. That type embeds it, which adds no
// exported method.
type Link struct {
	outer api.Allocator
	heap  *Heap
}

// LinkFrom returns the link for outer to embed.
func (h *Heap) LinkFrom(outer api.Allocator) Link { return Link{outer, h} }

func (l *Link) toHeap() *Link { return l }

// Of returns the machinery of a, or nil if a is not a heap from quarry.NewHeap. A type that embeds
// one is not, since its blocks may come from elsewhere.
func Of(a api.Allocator) *Heap {
	if l, ok := a.(interface{ toHeap() *Link }); ok && l.toHeap().outer == a {
		return l.toHeap().heap
	}
	return nil
}

// Zero clears b, which is part of a live block of any allocator, in bounded steps. In a long
// one, it does not make resident what is zero already.
func Zero(a api.Allocator, b []byte) {
	if h := Of(a); h != nil && h.space.OS.ZeroIsSparing(len(b)) {
		h.space.OS.Zero(mem.Start(b), len(b))
	} else {
		mem.ClearSparse(b)
	}
}
