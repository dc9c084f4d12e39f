package slab

import (
	"math/bits"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
	"github.com/quarry-alloc/quarry/sizeclass"
)

const (
	minPages      = 2 * mem.TilePages
	maxBlocks int = int(minPages) * mem.PageSize / 16
)

// shape is the geometry of one class.
type shape struct {
	size     int
	divisor  Divisor
	pages    mem.Pages
	capacity int
}

// shapes gives each class the fewest tiles that waste at most 1/64. Blocks larger than a
// tile are in slabs only to save rounding them to pages, so theirs waste nothing. A class size is at
// most 15 times a power of two, so 15 tiles always do.
var shapes [mem.SlabClasses]shape

func init() {
	for class := mem.FirstClass; class < mem.SlabClasses; class++ {
		size := sizeclass.Size(class)
		pages := minPages
		for waste := pages.Bytes() % size; waste > pages.Bytes()/64 || waste > 0 && size > mem.TileSize; waste = pages.Bytes() % size {
			pages += mem.TilePages
		}
		shapes[class] = shape{size, divisorFor(size), pages, pages.Bytes() / size}
	}
}

// Divisor is the least number above 2⁶⁴ over a block size. Multiplying an offset by it
// gives the block's index in the high word. If a block starts there, the low word is that
// index times the divisor's excess, from 1 to the size. If not, it is at least the divisor.
type Divisor uint64

func divisorFor(size int) Divisor {
	quotient, _ := bits.Div64(1, 0, uint64(size))
	return Divisor(quotient + 1)
}

// limit returns the limit for an entry, if so many blocks are carved.
func (s *shape) limit(carved int) int { return int(Divisor(carved*s.size) * s.divisor) }

// DivisorOf returns the divisor for the class of a slab.
func DivisorOf(class mem.Class) Divisor { return shapes[class].divisor }

// Size returns the size of a slab of this class.
func Size(class mem.Class) int { return shapes[class].pages.Bytes() }

// Admits reports whether a block starts at a that is within the limit of its tile's entry.
// One comparison tells both. It means nothing for a zero Divisor.
func (d Divisor) Admits(entry span.Entry, a mem.Addr) bool {
	return Divisor(entry.Offset(a))*d < Divisor(entry.Limit())
}
