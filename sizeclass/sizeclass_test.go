package sizeclass

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

func TestTiersMatchTheirClasses(t *testing.T) {
	require.Equal(t, mem.FirstClass, Of(1))
	require.Equal(t, mem.MaxSlabSize, Size(mem.SlabClasses-1))
	require.Equal(t, mem.MaxFixedSize, Size(mem.FixedClasses-1))
	require.Equal(t, mem.MaxCachedSize, Size(mem.CachedClasses-1))
	for class := Of(mem.MaxFixedSize); class <= Of(1<<30); class++ {
		require.Zero(t, Size(class)%mem.TileSize)
		require.Equal(t, class, Of(mem.Size(Size(class))))
	}
}

func TestEveryWayToAClassAgrees(t *testing.T) {
	for size := mem.Size(1); size <= 2*mem.MaxCachedSize; size++ {
		class := Of(size)
		if Size(class) != Round(size) || size <= Tabled && OfTabled(mem.Offset(size-1)) != class {
			t.Fatalf("size %d: class %d of %d bytes, but it rounds to %d", size, class, Size(class), Round(size))
		}
	}
}

func TestRoundingKeepsAlignment(t *testing.T) {
	for align := 8; align <= mem.TileSize; align *= 2 {
		for size := align; size <= 2*mem.MaxCachedSize; size += align {
			if Round(mem.Size(size))%align != 0 {
				t.Fatalf("%d rounds to %d, not a multiple of %d", size, Round(mem.Size(size)), align)
			}
		}
	}
}
