package prom

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/quarry-alloc/quarry/cache"
)

var cacheMetrics = metrics[cache.Stats]{
	gauge("quarry_cache_entries", "Entries in the cache.",
		func(s cache.Stats) int64 { return s.Entries }),
	gauge("quarry_cache_bytes", "Bytes that entries and the index take.",
		func(s cache.Stats) int64 { return s.Bytes }),
	gauge("quarry_cache_held_bytes", "Bytes of removed entries that are still being viewed.",
		func(s cache.Stats) int64 { return s.Held }),
	counter("quarry_cache_hits_total", "Reads that found a value.",
		func(s cache.Stats) int64 { return s.Hits }),
	counter("quarry_cache_misses_total", "Reads that found none.",
		func(s cache.Stats) int64 { return s.Misses }),
	counter("quarry_cache_evictions_total", "Entries removed to make room.",
		func(s cache.Stats) int64 { return s.Evictions }),
	counter("quarry_cache_expirations_total", "Entries removed because they had expired.",
		func(s cache.Stats) int64 { return s.Expirations }),
}

// NewCacheCollector returns a collector that reads c at each scrape. Its metrics are named
// quarry_cache_*, one for each field of [cache.Stats]. For the memory behind them, also
// register NewCollector(c.Heap()). Several caches need labels, as several heaps do.
func NewCacheCollector(c *cache.Cache) prometheus.Collector { return cacheCollector{c} }

// NewTypedCollector is [NewCacheCollector] for a [cache.Typed].
func NewTypedCollector[K comparable, V any](c *cache.Typed[K, V]) prometheus.Collector {
	return cacheCollector{c}
}

type cacheCollector struct {
	c interface{ Stats() cache.Stats }
}

func (cacheCollector) Describe(out chan<- *prometheus.Desc) { cacheMetrics.describe(out) }

func (c cacheCollector) Collect(out chan<- prometheus.Metric) { cacheMetrics.collect(out, c.c.Stats()) }
