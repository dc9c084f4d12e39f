package quarry_test

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/mem"
)

const (
	kib = 1 << 10
	mib = 1 << 20
)

// tierSizes has a size for each way in which a heap serves a block.
var tierSizes = []int{1, 64, 1000, 5000, 100 * kib, 200 * kib, 600 * kib, 3 * mib, 40 * mib}

// openHeap returns a heap that is closed when the test ends.
func openHeap(tb testing.TB, config quarry.Config) *quarry.Heap {
	tb.Helper()
	h, err := quarry.NewHeap(config)
	if errors.Is(err, errors.ErrUnsupported) {
		tb.Skip(err)
	}
	require.NoError(tb, err)
	tb.Cleanup(func() { require.NoError(tb, h.Close()) })
	return h
}

func mustAlloc(tb testing.TB, h *quarry.Heap, size, align int) []byte {
	tb.Helper()
	b, err := h.Alloc(size, align)
	if err != nil {
		tb.Fatalf("Alloc(%d, %d): %v", size, align, err)
	}
	return b
}

// fillToLimit allocates blocks until the heap refuses one.
func fillToLimit(tb testing.TB, h *quarry.Heap, size int) (blocks [][]byte) {
	tb.Helper()
	for {
		b, err := h.Alloc(size, 0)
		if err != nil {
			require.ErrorIs(tb, err, quarry.ErrOutOfMemory)
			return blocks
		}
		blocks = append(blocks, b)
	}
}

func freeBlocks(h *quarry.Heap, blocks [][]byte) {
	for _, b := range blocks {
		h.Free(b)
	}
}

func startOf(b []byte) mem.Addr { return mem.Start(b) }

// paintStride is how far apart paint writes beyond the start of a block.
func paintStride(i int) int {
	if i < 256 {
		return 1
	}
	return max(509, i/64)
}

// paint writes a pattern that depends on seed to some bytes of b.
func paint(b []byte, seed byte) {
	for i := 0; i < len(b); i += paintStride(i) {
		b[i] = seed + byte(i)
	}
}

// painted reports whether b starts with what paint wrote.
func painted(b []byte, seed byte) bool {
	for i := 0; i < len(b); i += paintStride(i) {
		if b[i] != seed+byte(i) {
			return false
		}
	}
	return true
}

// requireEmpty checks that a heap with no live block can give everything back.
func requireEmpty(t require.TestingT, h *quarry.Heap) {
	require.Zero(t, h.Stats().InUse)
	h.Release()
	require.Zero(t, h.Stats().Committed)
	require.Empty(t, h.ClassStats())
}
