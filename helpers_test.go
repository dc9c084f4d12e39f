package quarry_test

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/checked"
)

const (
	kib = 1 << 10
	mib = 1 << 20
)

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

// requireEmpty checks that a heap with no live block can give everything back.
func requireEmpty(t require.TestingT, h *quarry.Heap) {
	require.Zero(t, h.Stats().InUse)
	h.Release()
	require.Zero(t, h.Stats().Committed)
	require.Empty(t, h.ClassStats())
}

// allAllocators returns one of each kind.
func allAllocators(t *testing.T) map[string]quarry.Allocator {
	return map[string]quarry.Allocator{
		"default": quarry.Default(), "GoHeap": quarry.GoHeap(), "Pool": poolForTest(t, nil), "checked": checked.New(nil),
	}
}
