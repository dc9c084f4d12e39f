package main

import (
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/bench/internal/alloc"
	"github.com/quarry-alloc/quarry/bench/internal/alloc/alloctest"
	"github.com/quarry-alloc/quarry/bench/internal/cell"
	"github.com/quarry-alloc/quarry/bench/internal/trace"
	"github.com/quarry-alloc/quarry/bench/internal/workload"
)

var absent = library{"absent", "libquarry-absent.so", "", "libabsent-dev"}

func TestMain(m *testing.M) {
	cell.Serve(append(program().Contenders, absent.throughCgo()))
	os.Exit(m.Run())
}

func TestGoAdapters(t *testing.T) {
	alloctest.Run(t, alloc.Global(&mcacheAllocator{}))
	alloctest.Run(t, openModernc)
}

func TestCgoAdapter(t *testing.T) {
	if err := glibc.load(); err != nil {
		t.Skip(err)
	}
	alloctest.Run(t, alloc.Global(loaded))
	require.ErrorContains(t, absent.throughCgo().Prepare(t.Context(), t.TempDir()), "apt-get install libabsent-dev")
}

// native builds the reference, for glibc: no package has to be installed for it.
func native(t *testing.T) (*reference, cell.Contender, string) {
	r, dir := new(reference), t.TempDir()
	if err := glibc.load(); err != nil {
		t.Skip(err)
	}
	c := r.contender(glibc)
	require.NoError(t, c.Prepare(t.Context(), dir))
	return r, c, dir
}

func TestMissingPartsSayWhatToInstall(t *testing.T) {
	r, _, dir := native(t)
	require.ErrorContains(t, r.contender(absent).Prepare(t.Context(), dir), "apt-get install libabsent-dev")
	t.Setenv("CC", "no-such-compiler")
	require.ErrorContains(t, r.contender(glibc).Prepare(t.Context(), t.TempDir()), "apt-get install gcc")
}

func saveTrace(t *testing.T, ops ...trace.Op) string {
	path := filepath.Join(t.TempDir(), "trace")
	require.NoError(t, (&trace.Trace{Slots: 3, Ops: ops}).Save(path))
	return path
}

// With a duration of nothing each worker does one stride, so the counts are exact.
func TestReferenceDoesTheWorkOfItsGoTwin(t *testing.T) {
	_, c, _ := native(t)
	path := saveTrace(t, trace.Op{Size: 9, AlignLog: 6}, trace.Op{Kind: trace.Realloc, Size: 99}, trace.Op{Kind: trace.Free})
	for _, w := range workload.All() {
		if w.Pattern == workload.NewHeap || w.IsFootprint() || w.IsLatency() {
			continue
		}
		if w.Slow() || w.Max > 1<<20 {
			w.Min, w.Max = w.Min>>10, w.Max>>10
		}
		w.Trace, w.Stride = path, min(w.Stride, 64)
		if w.Pattern == workload.Handoff {
			w.Live = w.Stride
		}
		for threads := 1; threads <= 4; threads++ {
			got, err := c.Run(t.Context(), cell.Spec{Workload: w, Threads: threads})
			require.NoError(t, err, w.Name)
			want, err := w.Run(alloc.Pool, threads, 0)
			require.NoError(t, err)
			require.Equal(t, want.Ops, got.Ops, "%s on %d threads", w.Name, threads)
			require.Positive(t, got.Elapsed)
		}
	}
}

func TestReferenceWritesItsBlocksAndLeavesOutItsOwnMemory(t *testing.T) {
	_, c, _ := native(t)
	const third = 4 << 20
	ops := []trace.Op{
		{Kind: trace.AllocZeroed, Size: third},
		{Slot: 1, Size: third}, {Kind: trace.Realloc, Slot: 1, Size: 2 * third},
	}
	for range 3 * third / 32 { // as many bytes of calls as of blocks
		ops = append(ops, trace.Op{Slot: 2, Size: 8}, trace.Op{Kind: trace.Free, Slot: 2})
	}
	w := workload.Workload{Pattern: workload.Replay, Trace: saveTrace(t, ops...)}
	result, err := c.Run(t.Context(), cell.Spec{Workload: w, Threads: 1})
	require.NoError(t, err)
	require.InEpsilon(t, 3*third, result.PeakRSS-result.BaseRSS, 0.25)
}

func TestEveryInstalledAllocatorRuns(t *testing.T) {
	dir := t.TempDir()
	for _, c := range program().Contenders {
		t.Run(c.Name, func(t *testing.T) {
			if c.Prepare != nil {
				if err := c.Prepare(t.Context(), dir); err != nil {
					if runtime.GOOS == "linux" {
						require.Regexp(t, "No such file|no C compiler|without cgo", err.Error())
					}
					t.Skip(err)
				}
			}
			result, err := c.Run(t.Context(), cell.Spec{Workload: workload.All()[1], Threads: 2, Duration: time.Millisecond})
			require.NoError(t, err)
			require.GreaterOrEqual(t, result.Elapsed, time.Millisecond)
		})
	}
}
