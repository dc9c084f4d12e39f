package slab

import (
	"math"

	"github.com/quarry-alloc/quarry/internal/mem"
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

// shapes gives each class the fewest tiles that waste at most 1/64. A class size
// is at most 15 times a power of two, so 15 tiles always do.
var shapes [mem.SlabClasses]shape

func init() {
	for class := mem.FirstClass; class < mem.SlabClasses; class++ {
		size := sizeclass.Size(class)
		pages := minPages
		for pages.Bytes()%size > pages.Bytes()/64 {
			pages += mem.TilePages
		}
		shapes[class] = shape{size, Divisor(math.MaxUint64/uint64(size) + 1), pages, pages.Bytes() / size}
	}
}

// Divisor is 2⁶⁴ over a block size, rounded up. Multiplying an offset by it
// gives the block's index in the high word, and a low word that is smaller than
// the divisor only if there is no remainder.
type Divisor uint64

// DivisorOf returns the divisor for the class of a slab.
func DivisorOf(class mem.Class) Divisor { return shapes[class].divisor }

// Divides reports whether a block starts at offset. It is false for a zero
// Divisor.
func (d Divisor) Divides(offset uint32) bool { return Divisor(offset)*d < d }

// Size returns the size of a slab of this class.
func Size(class mem.Class) int { return shapes[class].pages.Bytes() }
