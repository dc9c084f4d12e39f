// Package sizeclass holds the heap's size classes.
//
// There are eight classes for each doubling, at every size, so rounding up
// wastes at most max(15, size/8) bytes:
//
//	sizes              step     most waste
//	16 to 128 B        8 B      15 B
//	to 256 B           16 B     15 B
//	to 512 B           32 B     31 B
//	to 1 KiB           64 B     63 B
//	to 2^n B           2^(n-4)  under 1/8
//
// A multiple of a power of two rounds to a multiple of that power of two, which
// is how a class meets an alignment.
//
// This is a layer of Quarry's engine. Its functions take internal types;
// programs call an allocator's GoodSize.
package sizeclass

import (
	"math"
	"math/bits"

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

const (
	smallest  = 16
	stepShift = 3 // the finest step is 8 bytes
)

// Round returns the smallest class size that holds size, which is positive. It
// saturates at math.MaxInt.
func Round(size mem.Size) int {
	last := uint(max(size, smallest) - 1)
	return int(min(last|(1<<shift(last)-1), math.MaxInt-1) + 1)
}

// shift returns the base-2 logarithm of the step between the classes around a
// block whose last byte is at offset last.
func shift(last uint) uint { return uint(bits.Len(last|64)-4) & 63 }

// Of returns the class for a size from 1 byte to 1 GiB.
func Of(size mem.Size) mem.Class {
	last := uint(max(size, smallest) - 1)
	s := shift(last)
	return mem.Class((s-stepShift)*8 + last>>s)
}

// OfTabled is a faster [Of] for a size up to [Tabled], given the offset of the
// last byte.
func OfTabled(last mem.Offset) mem.Class { return bySize[last>>stepShift] }

// Size returns the size of the blocks of class c.
func Size(c mem.Class) int {
	n := int(c) + 1
	if n <= 16 {
		return n << stepShift
	}
	return (8 + n%8) << (n/8 + stepShift - 1)
}

// Tabled is the largest size whose class is in a table.
const Tabled = 4 << 10

var bySize [Tabled >> stepShift]mem.Class

func init() {
	for i := range bySize {
		bySize[i] = Of(mem.Size(i+1) << stepShift)
	}
}
