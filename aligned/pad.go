package aligned

import (
	"math"

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// Padded returns how many bytes to take from a source that aligns only to
// natural, so that they hold size bytes at align wherever they start. It
// saturates at math.MaxInt.
func Padded(size, align, natural mem.Size) int {
	pad := max(align-natural, 0)
	return int(min(size, math.MaxInt-pad) + pad)
}

// Skip returns the distance from a to the first address at or after it that
// meets align.
func Skip(a mem.Addr, align mem.Size) int { return int(-a & mem.Addr(align-1)) }
