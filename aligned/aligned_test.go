package aligned

import (
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/sizeclass"
)

func TestCheckNamesTheBadArgument(t *testing.T) {
	for align, want := range map[int]int{0: 8, 1: 8, 8: 8, 16: 16, Max: Max} {
		got, err := Check(0, align)
		require.NoError(t, err)
		assert.Equal(t, want, got)
	}
	for _, align := range []int{-8, 3, 24, Max + 1, math.MaxInt/2 + 1 + Max, math.MinInt} {
		_, err := Check(1, align)
		assert.ErrorIs(t, err, api.ErrInvalidAlign, align)
		assert.Zero(t, Class(1, mem.Size(align)), align)
	}
	_, err := Check(-1, 3)
	assert.ErrorIs(t, err, api.ErrInvalidSize)
}

func TestClassAndUsableAgreeAndKeepTheAlignment(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		size := mem.Size(rapid.IntRange(1, 2*mem.MaxCachedSize).Draw(t, "size"))
		align := mem.Size(1) << rapid.IntRange(0, 30).Draw(t, "shift")
		usable, class := Usable(size, align), Class(size, align)
		require.GreaterOrEqual(t, usable, int(size))
		require.Zero(t, usable%int(min(align, mem.TileSize)))
		if size > mem.MaxCachedSize || align > mem.TileSize {
			require.Zero(t, class)
		} else {
			require.Equal(t, usable, sizeclass.Size(class))
		}
	})
	assert.Zero(t, Class(0, 0))
	assert.Zero(t, Class(-1, 0))
}

func TestPaddingHoldsTheBlockWhereverItStarts(t *testing.T) {
	const size, align, natural = 100, 256, 16
	for start := mem.Addr(0); start < 2*align; start += natural {
		skip := Skip(start, align)
		require.Zero(t, start.Add(skip)%align)
		require.LessOrEqual(t, skip+size, Padded(size, align, natural))
	}
	assert.Equal(t, size, Padded(size, 8, natural))
}

func TestSizesSaturate(t *testing.T) {
	assert.Equal(t, math.MaxInt, Usable(math.MaxInt-5, 4096))
	assert.Equal(t, math.MaxInt, Padded(math.MaxInt-5, 4096, 8))
}
