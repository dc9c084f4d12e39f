package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/testutil"
)

func tinyConfig(t *testing.T, more ...string) config {
	t.Helper()
	cfg, err := parseFlags(append([]string{
		"-seed", fmt.Sprint(testutil.Seed(t)), "-entries=2000", "-conns=4",
		"-rounds=2", "-duration=100ms", "-collections=1", "-go-gogc=100", "-quarry-gogc=100",
	}, more...), io.Discard)
	require.NoError(t, err)
	return cfg
}

func needServer(t *testing.T) {
	t.Helper()
	if _, err := exec.LookPath("go"); err != nil {
		t.Skip(err)
	}
	if strconv.IntSize < 64 {
		t.Skip("the Quarry store needs a 64-bit system")
	}
}

func TestTinyRun(t *testing.T) {
	needServer(t)
	var out strings.Builder
	require.NoError(t, run(t.Context(), tinyConfig(t), &out))
	t.Log("\n", &out)

	var order []string
	for line := range strings.Lines(out.String()) {
		if cells := strings.Fields(line); strings.HasPrefix(line, "round") {
			order = append(order, cells[2])
			for _, f := range []figure{requestsPerSecond, slowest, collections} {
				value, err := strconv.ParseFloat(cells[3+f], 64)
				require.NoError(t, err)
				assert.Positive(t, value, columns[f].heading)
			}
		}
	}
	assert.Equal(t, []string{"go", "quarry", "quarry", "go"}, order)
	assert.Contains(t, out.String(), "go store: Go's heap, GOGC=100, budget 48 MiB")
	assert.Contains(t, out.String(), "quarry store: Quarry, GOGC=100, budget 48 MiB")
}

func TestServer(t *testing.T) {
	needServer(t)
	binary, err := buildServer(t.Context(), t.TempDir())
	require.NoError(t, err)
	store := &contender{store: "quarry", gogc: "800"}

	t.Run("says why it cannot start", func(t *testing.T) {
		_, err := measure(t.Context(), tinyConfig(t, "-budget-mib=1"), binary, store)
		assert.ErrorContains(t, err, "needs a budget")
	})

	t.Run("stops at the most requests", func(t *testing.T) {
		res, err := measure(t.Context(), tinyConfig(t, "-max-requests=40", "-collections=1000"), binary, store)
		require.NoError(t, err)
		assert.Less(t, res[requestsPerSecond]*res[seconds], 40.5)
	})

	t.Run("dies with its context", func(t *testing.T) {
		cfg := tinyConfig(t)
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		srv, err := startServer(ctx, binary, cfg, store, newDataset(cfg.entries, cfg.seed))
		require.NoError(t, err)
		cancel()
		var exit *exec.ExitError
		assert.ErrorAs(t, srv.cmd.Wait(), &exit)
	})

	t.Run("is caught with the wrong values", func(t *testing.T) {
		cfg := tinyConfig(t)
		srv, err := startServer(t.Context(), binary, cfg, store, newDataset(cfg.entries, cfg.seed))
		require.NoError(t, err)
		err = drive(t.Context(), cfg, srv, newDataset(cfg.entries, cfg.seed+1), new(result))
		assert.ErrorContains(t, errors.Join(err, srv.kill()), "the body is")
	})
}

func TestClientVerifies(t *testing.T) {
	for name, c := range map[string]struct {
		answer func(first, latest string) (int, string)
		want   string
	}{
		"right":     {func(_, latest string) (int, string) { return 200, latest }, ""},
		"stale":     {func(first, _ string) (int, string) { return 200, first }, "the body"},
		"one byte":  {func(_, latest string) (int, string) { return 200, latest[:len(latest)-1] + " " }, "the body is"},
		"truncated": {func(_, latest string) (int, string) { return 200, latest[1:] }, "the body has"},
		"missing":   {func(_, latest string) (int, string) { return 404, latest }, "404"},
	} {
		t.Run(name, func(t *testing.T) {
			cfg := tinyConfig(t, "-entries=1", "-conns=1", "-writes=50")
			data := newDataset(cfg.entries, cfg.seed)
			var mu sync.Mutex
			first := string(data.value(0))
			latest := first
			srv := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				mu.Lock()
				defer mu.Unlock()
				status, body := c.answer(first, latest)
				if r.Method == http.MethodPut {
					sent, _ := io.ReadAll(r.Body)
					status, body, latest = 204, "", string(sent)
				}
				w.WriteHeader(status)
				fmt.Fprint(w, body)
			}))
			defer srv.Close()
			conn, err := net.Dial("tcp", srv.Listener.Addr().String())
			require.NoError(t, err)
			defer conn.Close()

			client := newClient(conn, 0, data, cfg)
			for i := 0; i < 200 && err == nil; i++ {
				err = client.step()
			}
			if c.want == "" {
				assert.NoError(t, err)
			} else {
				assert.ErrorContains(t, err, c.want)
			}
		})
	}
}

func TestClientsShareOutTheKeys(t *testing.T) {
	cfg := tinyConfig(t, "-entries=11")
	var keys []int
	for id := range cfg.conns {
		c := newClient(nil, id, nil, cfg)
		for i := range c.count {
			keys = append(keys, c.first+i*c.stride)
		}
	}
	assert.ElementsMatch(t, []int{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10}, keys)
}

func TestValueSizes(t *testing.T) {
	data := newDataset(10000, testutil.Seed(t))
	lo, hi := maxValue, minValue
	for key := range data.versions {
		lo, hi = min(lo, len(data.value(key))), max(hi, len(data.value(key)))
	}
	assert.Equal(t, [2]int{50, 200}, [2]int{lo, hi})
}

func TestPercentile(t *testing.T) {
	sorted := make([]time.Duration, 2000)
	for i := range sorted {
		sorted[i] = time.Duration(i + 1)
	}
	for perMille, want := range map[int64]time.Duration{500: 1000, 990: 1980, 999: 1998, 1000: 2000} {
		assert.Equal(t, want, percentile(sorted, perMille))
	}
	assert.EqualValues(t, 1, percentile(sorted[:1], 500))
	assert.EqualValues(t, 3, percentile(sorted[:3], 999))
}

func TestMedian(t *testing.T) {
	results := []result{{9, 1}, {1, 2}, {5, 30}, {7, 4}}
	assert.Equal(t, result{5, 2}, median(results[:3]))
	assert.Equal(t, result{6, 3}, median(results))
}

func TestShortMeasurementIsFlagged(t *testing.T) {
	var out strings.Builder
	printSummary(&out, config{collections: 3},
		&contender{store: "go", results: []result{{collections: 3}, {collections: 2}}},
		&contender{store: "quarry", results: []result{{collections: 90}}})
	assert.Contains(t, out.String(), "round 2 spanned only 2 of 3")
	assert.Equal(t, 1, strings.Count(out.String(), "spanned only"))
}

func TestBadFlags(t *testing.T) {
	for _, arg := range []string{"-entries=1", "-conns=0", "-writes=101", "-rounds=0", "-duration=1h", "-max-requests=1", "-go-gogc=lots", "stray"} {
		_, err := parseFlags([]string{arg}, io.Discard)
		name, _, _ := strings.Cut(arg, "=")
		assert.ErrorContains(t, err, name)
	}
}
