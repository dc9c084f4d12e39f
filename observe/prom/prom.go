// Package prom exports the statistics of a Quarry heap or cache to Prometheus. It is
// a module of its own, so that only its users depend on client_golang.
package prom

import (
	"strconv"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/quarry-alloc/quarry"
)

var heapMetrics = metrics[quarry.Stats]{
	gauge("quarry_in_use_bytes", "Usable bytes of live blocks.",
		func(s quarry.Stats) int64 { return s.InUse }),
	gauge("quarry_cached_bytes", "Bytes in per-P caches.",
		func(s quarry.Stats) int64 { return s.Cached }),
	gauge("quarry_free_bytes", "Committed bytes that are neither in use nor cached.",
		func(s quarry.Stats) int64 { return s.Free }),
	gauge("quarry_committed_bytes", "Bytes that may be resident.",
		func(s quarry.Stats) int64 { return s.Committed }),
	gauge("quarry_mapped_bytes", "Bytes of address space.",
		func(s quarry.Stats) int64 { return s.Mapped }),
	gauge("quarry_metadata_bytes", "Bytes mapped for bookkeeping.",
		func(s quarry.Stats) int64 { return s.Metadata }),
	counter("quarry_released_bytes_total", "Bytes given back to the operating system.",
		func(s quarry.Stats) int64 { return s.Released }),
	counter("quarry_refusals_total", "Requests refused for lack of memory.",
		func(s quarry.Stats) int64 { return s.Refusals }),
	counter("quarry_syscalls_total", "Calls to the operating system.",
		func(s quarry.Stats) int64 { return s.Syscalls }),
	counter("quarry_watched_blocks_total", "Blocks that package watch has sampled.",
		func(s quarry.Stats) int64 { return s.Watched }),
	counter("quarry_caught_blocks_total", "Sampled blocks that were used, or freed again, after their free.",
		func(s quarry.Stats) int64 { return s.Caught }),
	counter("quarry_bugs_total", "Distinct bugs that package watch has reported.",
		func(s quarry.Stats) int64 { return s.Bugs }),
}

var classBlocks = prometheus.NewDesc("quarry_class_blocks",
	"Blocks by size in bytes, and by state: live, cached or free.", []string{"size", "state"}, nil)

// NewCollector returns a collector that reads h at each scrape. Its metrics are
// named quarry_*: one for each field of [quarry.Stats], and quarry_class_blocks
// for the size classes that have any blocks. For a nil h there are none.
//
// To register several heaps, give each a label with
// [prometheus.WrapRegistererWith].
func NewCollector(h *quarry.Heap) prometheus.Collector { return collector{h} }

type collector struct{ h *quarry.Heap }

func (collector) Describe(out chan<- *prometheus.Desc) {
	heapMetrics.describe(out)
	out <- classBlocks
}

func (c collector) Collect(out chan<- prometheus.Metric) {
	if c.h == nil {
		return
	}
	heapMetrics.collect(out, c.h.Stats())
	for _, class := range c.h.ClassStats() {
		blocks := func(state string, n int64) {
			out <- prometheus.MustNewConstMetric(classBlocks, prometheus.GaugeValue, float64(n), strconv.Itoa(class.Size), state)
		}
		blocks("live", class.Live)
		blocks("cached", class.Cached)
		blocks("free", class.Free)
	}
}
