package aligned

import (
	"math"

	"github.com/quarry-alloc/quarry/internal/mem"
	"github.com/quarry-alloc/quarry/sizeclass"
)

// Usable returns the size of the heap block that serves a valid request of at
// least one byte.
//
// Slabs and runs start on a page, so up to that alignment it is enough for the
// block's size to be a multiple of align. Beyond it the block is whole pages,
// and the heap chooses where they start.
func Usable(size, align mem.Size) int {
	unit := min(align, mem.PageSize)
	if size > math.MaxInt-unit {
		return math.MaxInt
	}
	return sizeclass.Round(mem.RoundUp(size, unit))
}
