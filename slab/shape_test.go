package slab

import (
	"math/bits"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/mem"
)

func TestShapesFitTheirDescriptors(t *testing.T) {
	for _, s := range shapes[mem.FirstClass:mem.SlabClasses] {
		require.LessOrEqual(t, s.capacity, maxBlocks)
		require.Less(t, s.pages, mem.Pages(64))
		require.LessOrEqual(t, s.pages.Bytes()-s.capacity*s.size, s.pages.Bytes()/64)
	}
	require.Equal(t, 4<<10, shapes[firstHollowed].size)
	for _, s := range shapes[firstHollowed:] {
		require.LessOrEqual(t, s.capacity, 63)
	}
	require.Zero(t, unsafe.Offsetof(descriptor{}.free)%mem.CacheLine)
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
