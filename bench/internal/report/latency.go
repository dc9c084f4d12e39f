package report

import (
	"math"

	"github.com/quarry-alloc/quarry/bench/internal/workload"
)

// tails are the times that a latency workload reports, with their names for benchstat.
var tails = []struct {
	heading, unit string
	of            metric
}{
	{"p99.9 call", "p99.9-ns", func(_ *Row, r workload.Result) float64 { return ifMeasured(int64(r.Calls.P999)) }},
	{"worst call", "worst-ns", func(_ *Row, r workload.Result) float64 { return ifMeasured(int64(r.Calls.Worst)) }},
	{"median burst", "burst-ns", func(_ *Row, r workload.Result) float64 { return ifMeasured(int64(r.Bursts.Median)) }},
	{"p99 burst", "p99-burst-ns", func(_ *Row, r workload.Result) float64 { return ifMeasured(int64(r.Bursts.P99)) }},
}

func syscalls(_ *Row, r workload.Result) float64 {
	if r.Syscalls == nil {
		return math.NaN()
	}
	return float64(*r.Syscalls)
}

func (r *Report) latencies() *grid {
	heading := []string{"workload", "allocator", "mean call"}
	for _, t := range tails {
		heading = append(heading, t.heading)
	}
	g := newGrid(2, append(heading, "RSS added", "system calls")...)
	for _, row := range r.where(isLatency) {
		for _, c := range row.Cells {
			line := []string{row.Workload.Name, c.Allocator, formatTime(row.median(c, nanos))}
			for _, t := range tails {
				line = append(line, formatTime(row.median(c, t.of)))
			}
			g.add(append(line, Bytes(row.median(c, addedRSS)), format("%.0f", row.median(c, syscalls)))...)
		}
	}
	return g
}
