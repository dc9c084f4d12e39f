package heap

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
	"github.com/quarry-alloc/quarry/slab"
)

// These tests play a goroutine that loaded a tile's entry and then lost its turn,
// while the tile was put to another use.

func openBare(t *testing.T) *Heap {
	t.Helper()
	h := new(Heap)
	err := h.Init(Config{ReleaseAfter: -1})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, h.Close()) })
	return h
}

func allocWithEntry(t *testing.T, h *Heap, size int) ([]byte, span.Entry) {
	t.Helper()
	b, err := h.Alloc(size, 0)
	require.NoError(t, err)
	return b, h.space.Map.Lookup(mem.Start(b))
}

func TestAnOldSlabsEntryFindsNoBlockInsideANewOne(t *testing.T) {
	const oldSize, newSize = 4 << 10, 16 << 10
	h := openBare(t)
	old, entry := allocWithEntry(t, h, oldSize)
	start := mem.Start(old) - mem.Addr(entry.Offset(mem.Start(old)))
	inside := start + oldSize
	blocks := [][]byte{old}
	for range 7 {
		b, _ := allocWithEntry(t, h, oldSize)
		blocks = append(blocks, b)
	}
	entry = h.space.Map.Lookup(inside)
	for _, b := range blocks {
		h.Free(b)
	}
	h.Release()

	allocWithEntry(t, h, newSize)
	allocWithEntry(t, h, newSize)
	now, key := h.space.Map.Find(inside)
	require.Equal(t, span.KindSlab, now.Kind())
	require.EqualValues(t, oldSize, now.Offset(inside), "the new slab is where the old one was")
	require.False(t, h.store.IsLive(inside, entry, slab.Marks(key)))
}

func TestAnOldHugeEntryFindsNoBlockInASlab(t *testing.T) {
	h := openBare(t)
	_, entry := allocWithEntry(t, h, 256<<20)
	require.Equal(t, span.KindHuge, entry.Kind())
	for range 8 {
		b, _ := allocWithEntry(t, h, 16<<10)
		_, ok := h.findHuge(heapBlock{addr: mem.Start(b), entry: entry})
		require.False(t, ok)
	}
}
