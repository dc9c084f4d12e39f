package heap_test

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/engine/heap"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

const (
	kib = 1 << 10
	mib = 1 << 20
)

// openHeap returns a heap that is closed when the test ends.
func openHeap(tb testing.TB, config heap.Config) *heap.Heap {
	tb.Helper()
	h := new(heap.Heap)
	err := h.Init(config)
	if errors.Is(err, errors.ErrUnsupported) {
		tb.Skip(err)
	}
	require.NoError(tb, err)
	tb.Cleanup(func() { require.NoError(tb, h.Close()) })
	return h
}

// fillToLimit allocates blocks until the heap refuses one.
func fillToLimit(tb testing.TB, h *heap.Heap, size int) (blocks [][]byte) {
	tb.Helper()
	for {
		b, err := h.Alloc(size, 0)
		if err != nil {
			require.ErrorIs(tb, err, api.ErrOutOfMemory)
			return blocks
		}
		blocks = append(blocks, b)
	}
}

// requireEmpty checks that a heap with no live block can give everything back.
func requireEmpty(t require.TestingT, h *heap.Heap) {
	require.Zero(t, h.Stats().InUse)
	h.Release()
	require.Zero(t, h.Stats().Committed)
	require.Empty(t, h.ClassStats())
}

func allocMany(t *testing.T, h *heap.Heap, n, size int) (blocks [][]byte) {
	for range n {
		blocks = append(blocks, testutil.MustAlloc(t, h, size, 0))
	}
	return blocks
}
