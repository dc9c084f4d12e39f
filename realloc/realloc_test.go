package realloc

import (
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

func TestGrowIsGeometricAndNeverWraps(t *testing.T) {
	for have := 0; have < math.MaxInt/2; {
		next := Grow(have, have+1)
		require.GreaterOrEqual(t, next, max(have+have/2, have+1))
		require.LessOrEqual(t, next, max(2*have, 64))
		have = next
	}
	assert.Equal(t, 100, Grow(100, 40))
	assert.Equal(t, 5000, Grow(100, 5000))
	assert.Equal(t, math.MaxInt-1, Grow(math.MaxInt-2, math.MaxInt-1))
}

func TestOnlyWholePagesChangeSizeInPlace(t *testing.T) {
	for _, c := range []struct {
		usable, size mem.Size
		wholePages   bool
		want         int
		ok           bool
	}{
		{1024, 1, false, 1024, true},
		{1024, 1024, false, 1024, true},
		{1024, 1025, false, 1024, false},
		{1 << 20, 1, true, mem.TileSize, true},
		{1 << 20, 100 << 10, true, 112 << 10, true},
		{1 << 20, 1<<20 + 1, true, 1152 << 10, true},
	} {
		usable, ok := InPlace(c.usable, c.size, c.wholePages)
		assert.Equal(t, c.want, usable, "%+v", c)
		assert.Equal(t, c.ok, ok, "%+v", c)
	}
}

func TestHalvingIsNotWorthAMove(t *testing.T) {
	assert.False(t, WorthMoving(4096, 2048))
	assert.True(t, WorthMoving(4096, 1024))
}
