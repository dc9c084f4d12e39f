package heap

import (
	"slices"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// Zero clears b, which is part of a live block of any allocator, in bounded steps. In a long
// one, it does not make resident what is zero already.
func Zero(a api.Allocator, b []byte) {
	const long = 1 << 20
	if len(b) < long {
		mem.Clear(b)
		return
	}
	if h := Of(a); h != nil && h.space.OS.ZeroIsSparing(len(b)) {
		h.space.OS.Zero(mem.Start(b), len(b))
		return
	}
	for piece := range slices.Chunk(b, mem.ZerosCompared) {
		if !mem.IsZero(piece) {
			clear(piece)
		}
	}
}
