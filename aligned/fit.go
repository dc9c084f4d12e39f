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

// Valid reports whether align is 0 or a power of two up to [Max].
func Valid(align mem.Size) bool { return uint(align) <= Max && align&(align-1) == 0 }

// LastByte returns the offset of the last byte of a request once it is rounded
// up to its alignment. It returns an offset beyond any class for a request that
// is empty or invalid, or whose alignment no class can meet.
func LastByte(size, align mem.Size) mem.Offset {
	last := mem.Offset(size - 1)
	if align != 0 {
		if uint(align) > mem.PageSize || align&(align-1) != 0 {
			return math.MaxUint
		}
		last |= mem.Offset(align - 1)
	}
	return last
}
