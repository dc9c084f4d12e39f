package clients

import (
	"errors"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/checked"
)

func newHeap(tb testing.TB, c quarry.Config) *quarry.Heap {
	h, err := quarry.NewHeap(c)
	if errors.Is(err, errors.ErrUnsupported) {
		tb.Skip(err)
	}
	require.NoError(tb, err)
	tb.Cleanup(func() { require.NoError(tb, h.Close()) })
	return h
}

// onEach runs test on a bare heap, and on one where freed memory is poisoned
// and overruns are caught. The test must leave nothing allocated.
func onEach(t *testing.T, test func(*testing.T, quarry.Allocator)) {
	t.Run("heap", func(t *testing.T) {
		h := newHeap(t, quarry.Config{})
		test(t, h)
		require.Positive(t, h.Stats().Syscalls, "the heap was not used")
		collectUntil(t, func() bool { return h.Stats().InUse == 0 })
	})
	t.Run("checked", func(t *testing.T) {
		a := checked.ForTest(t, newHeap(t, quarry.Config{}))
		test(t, a)
		collectUntil(t, func() bool { return len(a.Live()) == 0 })
	})
}

// collectUntil runs the collector, and so finalizers, until done reports true.
func collectUntil(t *testing.T, done func() bool) {
	t.Helper()
	require.Eventually(t, func() bool {
		runtime.GC()
		return done()
	}, 30*time.Second, time.Millisecond, "memory is still allocated")
}
