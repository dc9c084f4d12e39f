package pool

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/allocators/derived"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

func TestTheNewestBlockGrowsAndIsReused(t *testing.T) {
	var c chunks
	require.NoError(t, c.add(derived.OverGoHeap(), 16, 8))
	older, newest := c.cut(16, 8), c.cut(16, 8)
	_, ok := c.resize(older, 1000)
	assert.False(t, ok)
	_, ok = c.resize(newest, 1000)
	assert.True(t, ok)
	c.free(newest)
	assert.Same(t, &newest[0], &c.cut(1, 8)[0])
}

func TestHeadersTellLiveBlocksInEveryChunk(t *testing.T) {
	var c chunks
	var blocks [][]byte
	parent, rng := derived.OverGoHeap(), testutil.Rand(t)
	for len(c.full) < 5 {
		size, align := 9+rng.IntN(500), 8<<rng.IntN(6)
		b := c.cut(size, align)
		if b == nil {
			require.NoError(t, c.add(parent, size, align))
			b = c.cut(size, align)
		}
		require.Zero(t, int(mem.Start(b))%align)
		blocks = append(blocks, b)
	}
	refusal := func(b []byte) error { return testutil.PanicOf(func() { c.free(b) }) }
	for _, b := range blocks[1:] {
		require.ErrorContains(t, refusal(b[8:]), "interior")
		require.NoError(t, refusal(b))
		require.ErrorContains(t, refusal(b), "already free")
	}
	require.ErrorContains(t, refusal(make([]byte, 64)), "foreign")
	c.rewind(parent)
	require.ErrorIs(t, refusal(blocks[0]), api.ErrInvalidFree)
}
