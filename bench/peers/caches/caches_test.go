package main

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/testutil"
	"github.com/quarry-alloc/quarry/internal/testutil/subprocess"
)

func TestMain(m *testing.M) {
	subprocess.Serve(settings.measure)
	os.Exit(m.Run())
}

func TestEachContenderKeepsItsOwnCopy(t *testing.T) {
	for _, c := range contenders {
		newClient, err := c.open(32*mib, 1000)
		require.NoError(t, err)
		user, k, value := newClient(), new(key), []byte{1, 2, 3}
		require.NoError(t, user.write(k.set(7), value))
		user.settle()
		clear(value)
		assert.Zero(t, user.read(k.set(8)), c.name)
		assert.Equal(t, 3+1+3, user.read(new(key).set(7)), c.name)
	}
}

func TestZipfIsSkewedAndInRange(t *testing.T) {
	const n, draws = 1000, 200_000
	draw, counts := zipf(testutil.Rand(t), n, 0.99), [n]float64{}
	for range draws {
		counts[draw()]++
	}
	assert.InDelta(t, 4, counts[4]/counts[19], 0.6)
}

func TestHistogram(t *testing.T) {
	var h histogram
	for d := range time.Duration(10_000) {
		h.add(d + 1)
	}
	assert.InEpsilon(t, 9000, h.quantile(0.9), 0.05)
	assert.Equal(t, 5000.5, h.mean())
	assert.EqualValues(t, 10_000, h.slowest)
}

func TestAShortRun(t *testing.T) {
	var out strings.Builder
	chart := filepath.Join(t.TempDir(), "chart.svg")
	require.NoError(t, run([]string{"-caches=quarry,quarry-get,freecache", "-rounds=1", "-time=5ms", "-chart", chart}, 100, &out, io.Discard))
	assert.Contains(t, out.String(), "| 1M entries, 90% reads | 100.0% | 100.0% | 100.0% |")
	assert.Regexp(t, `\| looping \| [45]\d\.\d% \| 0\.\d% \|`, out.String())
	svg, err := os.ReadFile(chart)
	require.NoError(t, err)
	assert.Contains(t, string(svg), "then of 2 to 8 KB")
}

func TestBadFlagsAreNamed(t *testing.T) {
	for _, arg := range []string{"-caches=redis", "-workloads=", "-rounds=0", "-time=0", "stray"} {
		name, _, _ := strings.Cut(arg, "=")
		assert.ErrorContains(t, run([]string{arg}, 100, io.Discard, io.Discard), name)
	}
	assert.ErrorContains(t, run([]string{"-caches=quarry-get", "-workloads=hits"}, 100, io.Discard, io.Discard), "none of those workloads")
}
