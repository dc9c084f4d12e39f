package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

// A run sets GOMAXPROCS, so no test here is parallel.

func newTestHeap(t *testing.T, cfg quarry.Config) heap {
	t.Helper()
	h, err := openHeap(cfg)
	if errors.Is(err, errors.ErrUnsupported) {
		t.Skip(err)
	}
	require.NoError(t, err)
	return h
}

// shortArgs describe a run whose length is set by its work, not by the clock.
func shortArgs(t *testing.T, more ...string) []string {
	t.Helper()
	return append([]string{
		"-seed", fmt.Sprint(testutil.Seed(t)), "-duration=10m", "-cycles=1",
		"-workers=4", "-live-mib=32", "-phase-mib=16", "-release-after=5ms",
	}, more...)
}

func shortConfig(t *testing.T, more ...string) config {
	t.Helper()
	cfg, err := parseFlags(shortArgs(t, more...), io.Discard)
	require.NoError(t, err)
	return cfg
}

func TestShortRun(t *testing.T) {
	cfg := shortConfig(t, "-profile-rate=65536", "-cycles=2")
	procs := runtime.GOMAXPROCS(0)
	r := newRun(cfg, newTestHeap(t, cfg.heap), io.Discard)
	require.NoError(t, r.execute(t.Context()))

	for e := range events {
		switch e {
		case refusals, hugeBlocks, hugeResizes:
			assert.Zero(t, r.counts[e], "%v", e)
		default:
			assert.Positive(t, r.counts[e], "%v", e)
		}
	}
	assert.Equal(t, r.counts[allocs]+r.counts[zeroedAllocs]+r.counts[reallocsOfNil]+r.counts[batchAllocs],
		r.counts[frees]+r.counts[batchFrees])
	assert.Equal(t, procs, runtime.GOMAXPROCS(0))
}

func TestHugeBlocks(t *testing.T) {
	cfg := shortConfig(t, "-workers=1", "-live-mib=256")
	r := newRun(cfg, newTestHeap(t, cfg.heap), io.Discard)
	huge := phase{"huge", 1, between(33*mib, 36*mib)}
	for i := 0; r.counts[hugeResizes] == 0; i++ {
		require.Less(t, i, 1000, "no huge block was resized")
		require.NoError(t, r.runPhase(huge))
	}
	require.NoError(t, r.finish())
	assert.Positive(t, r.counts[hugeBlocks])
}

func TestRunAtALimit(t *testing.T) {
	cfg := shortConfig(t, "-limit-mib=6")
	r := newRun(cfg, newTestHeap(t, cfg.heap), io.Discard)
	require.NoError(t, r.execute(t.Context()))
	assert.Positive(t, r.counts[refusals])
	assert.Positive(t, r.counts[crossFrees])
}

func TestLiveMemoryIsBounded(t *testing.T) {
	cfg := shortConfig(t, "-live-mib=2", "-phase-mib=8")
	r := newRun(cfg, newTestHeap(t, cfg.heap), io.Discard)
	for _, p := range newCycle(testutil.Rand(t)) {
		require.NoError(t, r.runPhase(p))
		assert.LessOrEqual(t, r.auditor.last.InUse, cfg.live, p.name)
	}
	require.NoError(t, r.finish())

	// Nothing leaks from the allowance either, or a soak would slowly starve.
	var left int64
	for size := range tiers {
		left += r.workers[0].purse.shared[size].Load()
		for _, w := range r.workers {
			left += w.purse.held[size]
		}
	}
	assert.Equal(t, cfg.live, left)
}

func TestCommand(t *testing.T) {
	open := func(cfg quarry.Config) (heap, error) { return newTestHeap(t, cfg), nil }
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()

	for name, ctx := range map[string]context.Context{"time is up": t.Context(), "interrupted": cancelled} {
		t.Run(name, func(t *testing.T) {
			args := shortArgs(t, "-cycles=0", "-progress=1ns")
			if ctx.Err() == nil {
				args = append(args, "-duration=200ms")
			}
			var stdout, stderr strings.Builder
			require.Equal(t, 0, command(ctx, args, open, &stdout, &stderr), stderr.String())
			for _, want := range []string{"Free by another worker", "peak RSS", " 0 bytes in use", "PASS with -seed " + args[1]} {
				assert.Contains(t, stdout.String(), want)
			}
		})
	}

	t.Run("fault", func(t *testing.T) {
		args := shortArgs(t)
		leaky := func(cfg quarry.Config) (heap, error) { return leaks{newTestHeap(t, cfg)}, nil }
		var stdout, stderr strings.Builder
		assert.Equal(t, 1, command(t.Context(), args, leaky, &stdout, &stderr))
		assert.Contains(t, stderr.String(), "FAIL with -seed "+args[1])
		assert.NotContains(t, stdout.String(), "PASS")
	})

	for _, arg := range []string{"-workers=0", "-duration=0", "-live-mib=0", "-limit-mib=99999999", "-cycles=-1", "-unknown", "stray"} {
		t.Run(arg, func(t *testing.T) {
			var stderr strings.Builder
			assert.Equal(t, 2, command(t.Context(), []string{arg}, open, io.Discard, &stderr))
			name, _, _ := strings.Cut(arg, "=")
			assert.Contains(t, stderr.String(), name)
		})
	}
}

func TestStampCoversEveryByte(t *testing.T) {
	rng := testutil.Rand(t)
	for size := 1; size <= 80; size++ {
		b := block{data: make([]byte, 1, size), key: rng.Uint64()}
		b.stamp()
		require.NoError(t, guard(func() { b.verify("") }))
		for i := range size {
			whole(b.data)[i] ^= 1
			require.Error(t, guard(func() { b.verify("") }), "byte %d of %d", i, size)
			whole(b.data)[i] ^= 1
		}
	}
}

func TestSpreadReachesBothEnds(t *testing.T) {
	rng := testutil.Rand(t)
	for _, c := range [][2]int{{1, 1}, {1, 2}, {1, 16}, {3, 13}, {32, 96}} {
		lo, hi := c[1], c[0]
		for range 10000 {
			n := spread(rng, c[0], c[1])
			lo, hi = min(lo, n), max(hi, n)
		}
		assert.Equal(t, c, [2]int{lo, hi})
	}
}

func TestFootprintShowsGrowth(t *testing.T) {
	for want, rss := range map[string]func(minute int64) int64{
		"mean +0.0%, peak +0.0%":    func(minute int64) int64 { return min(minute+1, 5) * mib },
		"mean +104.3%, peak +70.6%": func(minute int64) int64 { return minute * mib },
	} {
		f := footprint{duration: 30 * time.Minute}
		for minute := range int64(30) {
			f.add(time.Duration(minute)*time.Minute+time.Second, rss(minute), quarry.Stats{})
		}
		var out strings.Builder
		f.print(&out)
		assert.Contains(t, out.String(), want)
	}
}
