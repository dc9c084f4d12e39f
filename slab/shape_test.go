package slab

import (
	"math/bits"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/mem"
)

func TestShapesFitTheirDescriptors(t *testing.T) {
	for _, s := range shapes[mem.FirstClass:mem.SlabClasses] {
		require.LessOrEqual(t, s.capacity, maxBlocks)
		require.Less(t, s.pages, mem.Pages(16))
		require.LessOrEqual(t, s.pages.Bytes()-s.capacity*s.size, s.pages.Bytes()/64)
	}
	for _, s := range shapes[mem.SlabClasses:] {
		require.Equal(t, s.size, s.pages.Bytes())
	}
}

func TestDivisorIsExactAtEveryOffset(t *testing.T) {
	for _, s := range shapes[mem.FirstClass:mem.SlabClasses] {
		for offset := range s.pages.Bytes() {
			index, _ := bits.Mul64(uint64(offset), uint64(s.divisor))
			if int(index) != offset/s.size || s.divisor.Divides(uint32(offset)) != (offset%s.size == 0) {
				t.Fatalf("size %d, offset %d", s.size, offset)
			}
		}
	}
	require.False(t, Divisor(0).Divides(0))
}
