package watch_test

import (
	"errors"
	"os"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/testutil"
	"github.com/quarry-alloc/quarry/watch"
)

// everyBlock is a rate at which each block is sampled, while few are live.
const everyBlock = 1 << 30

var emulated = os.Getenv("QUARRY_EMULATED") != ""

func openHeap(tb testing.TB, c quarry.Config) *quarry.Heap {
	h, err := quarry.NewHeap(c)
	if errors.Is(err, errors.ErrUnsupported) {
		tb.Skip("no heap on this platform")
	}
	require.NoError(tb, err)
	tb.Cleanup(func() { require.NoError(tb, h.Close()) })
	return h
}

// watched is a heap, its watcher, and what that has reported.
type watched struct {
	*quarry.Heap
	watcher *watch.Watcher
	mu      sync.Mutex
	reports []watch.Report
}

type starter func(*quarry.Heap, watch.Config) (*watch.Watcher, error)

var modes = map[string]starter{"as the platform allows": watch.Start, "poison": watch.StartPoisoning}

func watchHeap(tb testing.TB, start starter, h *quarry.Heap, samples int) *watched {
	w := &watched{Heap: h}
	var err error
	w.watcher, err = start(h, watch.Config{SamplesPerSecond: samples, Report: func(r watch.Report) {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.reports = append(w.reports, r)
	}})
	require.NoError(tb, err)
	tb.Cleanup(w.watcher.Stop)
	return w
}

// trapping returns a heap on which every block is sampled and reads are caught, or skips the test.
func trapping(t *testing.T) *watched {
	w := watchHeap(t, watch.Start, openHeap(t, quarry.Config{}), everyBlock)
	if !w.watcher.CatchesReads() {
		t.Skip("this build only poisons")
	}
	return w
}

// stop returns all that was reported.
func (w *watched) stop() []watch.Report {
	w.watcher.Stop()
	return w.reports
}

func (w *watched) only(t *testing.T) watch.Report {
	t.Helper()
	require.Len(t, w.stop(), 1)
	return w.reports[0]
}

// sample returns a block that is sampled.
//
//go:noinline
func (w *watched) sample(t *testing.T, size, align int) []byte {
	for range 100_000 {
		before := w.Stats().Watched
		b := testutil.MustAlloc(t, w.Heap, size, align)
		if w.Stats().Watched > before {
			return b
		}
		w.Free(b)
	}
	t.Fatalf("no block of %d bytes was sampled", size)
	return nil
}

//go:noinline
func release(h *quarry.Heap, b []byte) { h.Free(b) }

//go:noinline
func peek(b []byte, i int) byte { return b[i] }

//go:noinline
func poke(b []byte, i int) { b[i] = 1 }

// names returns the functions of a stack, without their packages.
func names(stack []runtime.Frame) (functions []string) {
	for _, f := range stack {
		functions = append(functions, f.Function[strings.LastIndex(f.Function, ".")+1:])
	}
	return functions
}

// requireKind allows for an emulator, which may not say what an access was.
func requireKind(t *testing.T, want watch.Kind, r watch.Report) {
	t.Helper()
	if !emulated || r.Kind != watch.Use {
		require.Equal(t, want, r.Kind)
	}
}
