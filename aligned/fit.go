package aligned

import (
	"math"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/sizeclass"
)

// Usable returns the size of the heap block that serves a valid request of at
// least one byte.
//
// Slabs start on a tile, so up to that alignment it is enough for the
// block's size to be a multiple of align. Beyond it the block is whole tiles,
// and the heap chooses where they start.
func Usable(size, align mem.Size) int {
	unit := min(align, mem.TileSize)
	if size > math.MaxInt-unit {
		return math.MaxInt
	}
	return sizeclass.Round(mem.RoundUp(size, unit))
}

// Valid reports whether align is 0 or a power of two up to [Max].
func Valid(align mem.Size) bool { return uint(align) <= Max && align&(align-1) == 0 }

// Class returns the cached class that serves a request, or 0 if there is none or
// the request is invalid. The bin of class 0 is always empty.
func Class(size, align mem.Size) mem.Class {
	last := uint(size-1) | uint(max(align, 1)-1)
	if last >= mem.MaxCachedSize || uint(align) > mem.TileSize || align&(align-1) != 0 {
		return 0
	}
	return sizeclass.Of(mem.Size(last + 1))
}
