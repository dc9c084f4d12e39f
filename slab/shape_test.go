package slab

import (
	"math/bits"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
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
}

func TestDivisorIsExactAtEveryOffset(t *testing.T) {
	for _, s := range shapes[mem.FirstClass:mem.SlabClasses] {
		entry := span.SlabEntry(0, 0, s.limit(s.capacity))
		for offset := range s.pages.Bytes() {
			index, _ := bits.Mul64(uint64(offset), uint64(s.divisor))
			if int(index) != offset/s.size || s.divisor.Admits(entry, mem.Addr(offset)) != (offset%s.size == 0 && int(index) < s.capacity) {
				t.Fatalf("size %d, offset %d", s.size, offset)
			}
		}
	}
}

func TestALimitAdmitsJustTheCarvedBlocks(t *testing.T) {
	const start = 1<<32 - mem.TileSize // the offsets wrap
	for class := mem.FirstClass; class < mem.SlabClasses; class++ {
		s := &shapes[class]
		for _, carved := range []int{0, 1, s.capacity / 2, s.capacity} {
			entry := span.SlabEntry(start, class, s.limit(carved))
			for offset := range s.pages.Bytes() {
				if s.divisor.Admits(entry, mem.Addr(start).Add(offset)) != (offset%s.size == 0 && offset/s.size < carved) {
					t.Fatalf("size %d, %d carved, offset %d", s.size, carved, offset)
				}
			}
		}
	}
}
