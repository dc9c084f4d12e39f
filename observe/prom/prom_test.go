package prom_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/cache"
	"github.com/quarry-alloc/quarry/observe/prom"
	"github.com/quarry-alloc/quarry/watch"
)

// newHeap returns a heap with live blocks of 64 bytes, that has also released
// memory and refused a request.
func newHeap(t *testing.T, live int) *quarry.Heap {
	h, err := quarry.NewHeap(quarry.Config{Limit: 64 << 20, ReleaseAfter: -1})
	if errors.Is(err, errors.ErrUnsupported) {
		t.Skip(err)
	}
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, h.Close()) })
	_, err = h.Alloc(1<<30, 0)
	require.ErrorIs(t, err, quarry.ErrOutOfMemory)
	h.Free(quarry.Make[byte](h, 3<<20))
	h.Release()
	for range live {
		quarry.Make[byte](h, 64)
	}
	return h
}

// scrape returns each series as Prometheus would read it.
func scrape(t *testing.T, registry *prometheus.Registry) map[string]int64 {
	page := httptest.NewRecorder()
	promhttp.HandlerFor(registry, promhttp.HandlerOpts{}).ServeHTTP(page, httptest.NewRequest(http.MethodGet, "/", nil))
	require.Equal(t, http.StatusOK, page.Code, page.Body)
	series := map[string]int64{}
	for line := range strings.Lines(page.Body.String()) {
		if f := strings.Fields(line); f[0] != "#" {
			value, err := strconv.ParseFloat(f[1], 64)
			require.NoError(t, err)
			series[f[0]] = int64(value)
		}
	}
	return series
}

func TestScrapeMatchesTheHeap(t *testing.T) {
	h := newHeap(t, 10)
	w, err := watch.Start(h, watch.Config{Report: func(watch.Report) {}})
	require.NoError(t, err)
	for i := range 3 {
		b := quarry.Make[byte](h, 64)
		if h.Free(b); i > 0 {
			b[0] = 1
		}
	}
	w.Stop()
	registry := prometheus.NewPedanticRegistry()
	require.NoError(t, registry.Register(prom.NewCollector(h)))

	s := h.Stats()
	want := map[string]int64{
		"quarry_in_use_bytes": 640, "quarry_cached_bytes": s.Cached, "quarry_free_bytes": s.Free,
		"quarry_committed_bytes": s.Committed, "quarry_mapped_bytes": s.Mapped, "quarry_metadata_bytes": s.Metadata,
		"quarry_released_bytes_total": s.Released, "quarry_refusals_total": 1, "quarry_syscalls_total": s.Syscalls,
		"quarry_watched_blocks_total": 3, "quarry_caught_blocks_total": 2, "quarry_bugs_total": 1,
	}
	require.Len(t, want, reflect.TypeOf(s).NumField(), "each field of Stats needs a metric")
	for _, c := range h.ClassStats() {
		if c.Size == 64 {
			for state, n := range map[string]int64{"live": 10, "cached": c.Cached, "free": c.Free} {
				want[fmt.Sprintf(`quarry_class_blocks{size="64",state=%q}`, state)] = n
			}
		}
	}
	assert.Equal(t, want, scrape(t, registry))

	require.NoError(t, h.Close())
	assert.Contains(t, scrape(t, registry), "quarry_in_use_bytes")
}

func TestNamesFollowTheConventions(t *testing.T) {
	problems, err := testutil.CollectAndLint(prom.NewCollector(newHeap(t, 1)))
	require.NoError(t, err)
	assert.Empty(t, problems)
}

func TestSeveralHeaps(t *testing.T) {
	registry := prometheus.NewPedanticRegistry()
	for name, live := range map[string]int{"a": 1, "b": 2} {
		labelled := prometheus.WrapRegistererWith(prometheus.Labels{"heap": name}, registry)
		require.NoError(t, labelled.Register(prom.NewCollector(newHeap(t, live))))
	}
	series := scrape(t, registry)
	assert.EqualValues(t, 64, series[`quarry_in_use_bytes{heap="a"}`])
	assert.EqualValues(t, 128, series[`quarry_in_use_bytes{heap="b"}`])
}

func TestScrapeMatchesTheCache(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, err := cache.New(cache.Config{MaxBytes: 1 << 20})
		require.NoError(t, err)
		defer c.Close()
		for i := range 30 {
			require.NoError(t, c.Set(strconv.Itoa(i), make([]byte, 100<<10), time.Duration(i/29)*time.Second))
			c.Get(nil, strconv.Itoa(i+i%3/2))
		}
		time.Sleep(time.Minute)
		registry := prometheus.NewPedanticRegistry()
		registry.MustRegister(prom.NewCacheCollector(c), prom.NewCollector(nil))
		require.True(t, c.View("28", func([]byte) {
			c.Delete("28")
			s := c.Stats()
			require.Equal(t, 7, reflect.TypeOf(s).NumField(), "a new field needs a metric")
			assert.Equal(t, map[string]int64{
				"quarry_cache_entries": s.Entries, "quarry_cache_bytes": s.Bytes, "quarry_cache_held_bytes": s.Held,
				"quarry_cache_hits_total": 21, "quarry_cache_misses_total": 10,
				"quarry_cache_evictions_total": s.Evictions, "quarry_cache_expirations_total": 1,
			}, scrape(t, registry))
			assert.Positive(t, s.Held)
		}))
		problems, err := testutil.CollectAndLint(prom.NewCacheCollector(c))
		require.NoError(t, err)
		assert.Empty(t, problems)
	})
}

func TestScrapeOfATypedCache(t *testing.T) {
	c, err := cache.NewTyped[int, string](cache.Config{MaxBytes: 1 << 20})
	require.NoError(t, err)
	defer c.Close()
	require.NoError(t, c.Set(1, "one", 0))
	registry := prometheus.NewPedanticRegistry()
	require.NoError(t, registry.Register(prom.NewTypedCollector(c)))
	assert.EqualValues(t, 1, scrape(t, registry)["quarry_cache_entries"])
}
