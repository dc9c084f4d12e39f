package report

import (
	"fmt"
	"strings"

	"github.com/quarry-alloc/quarry/bench/internal/cell"
	"github.com/quarry-alloc/quarry/bench/internal/workload"
)

// Benchstat returns every round in Go's benchmark format.
func (r *Report) Benchstat() string {
	var out strings.Builder
	fmt.Fprintf(&out, "goos: %s\ngoarch: %s\n", r.Machine.OS, r.Machine.Arch)
	if r.Machine.CPU != "" {
		fmt.Fprintf(&out, "cpu: %s\n", r.Machine.CPU)
	}
	for _, row := range r.Rows {
		name := strings.Replace(row.Workload.Name, "/", "/trace=", 1)
		name = strings.ToUpper(name[:1]) + name[1:]
		for _, c := range row.Cells {
			for _, round := range c.Rounds {
				// The threads come last: a name ending in "-2" would be read as GOMAXPROCS.
				fmt.Fprintf(&out, "Benchmark%s/impl=%s/threads=%d\t%d", name, c.Allocator, row.Threads, round.Ops)
				writeMetrics(&out, row, c, round)
				out.WriteString("\n")
			}
		}
	}
	return out.String()
}

func writeMetrics(out *strings.Builder, row *Row, c *Cell, round workload.Result) {
	put := func(m metric, layout string) {
		if v := m(row, round); known(v) {
			fmt.Fprintf(out, "\t"+layout, v)
		}
	}
	put(nanos, "%.3f ns/op")
	if isNewHeap(row) {
		put(again, "%.0f later-ns/op")
		put(addedRSS, "%.0f added-RSS-B")
		return
	}
	for _, t := range tails {
		put(t.of, "%.0f "+t.unit)
	}
	put(peakRSS, "%.0f peak-RSS-B")
	put(heldRSS, "%.0f added-RSS-B")
	put(footprint, "%.3f RSS/live")
	if c.Role != cell.Native {
		put(gcCycles, "%.0f GCs")
		put(gcPercent, "%.1f GC-CPU-%%")
		put(goAllocs, "%.3f allocs/op")
	}
}
