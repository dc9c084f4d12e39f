// Package report turns measurements into tables and charts.
package report

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/quarry-alloc/quarry/bench/internal/cell"
	"github.com/quarry-alloc/quarry/bench/internal/workload"
)

// NativeReference is the name of the contender that ratios to C refer to.
const NativeReference = "native-mimalloc"

// Report is the measurements of one run of the benchmark.
type Report struct {
	Command string
	Machine Machine
	Rows    []*Row
}

// Row is a workload at one number of threads, on each allocator.
type Row struct {
	Workload workload.Workload
	Threads  int
	Cells    []*Cell
}

// Cell is one allocator's rounds in a row. It has none if it failed.
type Cell struct {
	Allocator string
	Role      cell.Role
	Rounds    []workload.Result
}

// A metric is a figure from one round. It is NaN if it was not measured, and so
// is all that is worked out from it.
type metric func(*Row, workload.Result) float64

// nanos is the time that a thread spends on an operation, or for a service, the CPU time.
func nanos(row *Row, r workload.Result) float64 {
	if row.Workload.IsService() {
		return ifMeasured(int64(r.CPU)) / float64(r.Ops)
	}
	if row.Workload.IsLatency() {
		return float64(r.Elapsed) / float64(r.Ops)
	}
	return float64(r.Elapsed) * float64(row.Threads) / float64(r.Ops)
}

func peakRSS(_ *Row, r workload.Result) float64 { return ifMeasured(r.PeakRSS) }

// addedRSS leaves out what the harness had before the allocator was opened.
func addedRSS(row *Row, r workload.Result) float64 { return peakRSS(row, r) - float64(r.BaseRSS) }

// heldRSS is addedRSS, or for a workload that trims, what is left of it afterwards.
func heldRSS(row *Row, r workload.Result) float64 {
	if r.KeptRSS != 0 {
		return float64(r.KeptRSS - r.BaseRSS)
	}
	return addedRSS(row, r)
}

func liveBytes(row *Row, r workload.Result) float64 {
	return ifMeasured(cmp.Or(r.Live, row.Workload.LiveBytes(row.Threads)))
}

func footprint(row *Row, r workload.Result) float64 { return heldRSS(row, r) / liveBytes(row, r) }

func mapped(_ *Row, r workload.Result) float64 { return ifMeasured(r.Mapped) }

func ifMeasured(n int64) float64 {
	if n == 0 {
		return math.NaN()
	}
	return float64(n)
}

func gcCycles(_ *Row, r workload.Result) float64 { return float64(r.GC.Cycles) }

// gcPercent is the collector's share of the threads' time.
func gcPercent(row *Row, r workload.Result) float64 {
	return 100 * float64(r.GC.CPU) / (float64(r.Elapsed) * float64(row.Threads))
}

func goAllocs(_ *Row, r workload.Result) float64 { return float64(r.GC.Allocs) / float64(r.Ops) }

func again(_ *Row, r workload.Result) float64 { return float64(r.Again) }

// sorted returns m for each round of c, which may be nil.
func (row *Row) sorted(c *Cell, m metric) []float64 {
	if c == nil {
		return nil
	}
	values := make([]float64, len(c.Rounds))
	for i, r := range c.Rounds {
		values[i] = m(row, r)
	}
	slices.Sort(values)
	return values
}

func (row *Row) median(c *Cell, m metric) float64 {
	values := row.sorted(c, m)
	n := len(values)
	if n == 0 {
		return math.NaN()
	}
	return (values[(n-1)/2] + values[n/2]) / 2
}

// spread is half the range of the rounds' times, as a percentage of their median.
func (row *Row) spread(c *Cell) float64 {
	values := row.sorted(c, nanos)
	if len(values) < 2 {
		return math.NaN()
	}
	return 50 * (values[len(values)-1] - values[0]) / row.median(c, nanos)
}

// ratio is a's time over b's.
func (row *Row) ratio(a, b *Cell) float64 { return row.median(a, nanos) / row.median(b, nanos) }

func (row *Row) find(match func(*Cell) bool) *Cell {
	if i := slices.IndexFunc(row.Cells, match); i >= 0 {
		return row.Cells[i]
	}
	return nil
}

func (row *Row) named(name string) *Cell {
	return row.find(func(c *Cell) bool { return c.Allocator == name })
}

func (row *Row) subject() *Cell {
	return row.find(func(c *Cell) bool { return c.Role == cell.Subject })
}

// fastestPeer returns the fastest allocator that Go can call, Quarry aside.
func (row *Row) fastestPeer() (fastest *Cell) {
	for _, c := range row.Cells {
		if c.Role == cell.Peer && len(c.Rounds) > 0 && (fastest == nil || row.ratio(c, fastest) < 1) {
			fastest = c
		}
	}
	return fastest
}

// scaling is c's throughput over that of the same allocator on one thread.
func (r *Report) scaling(row *Row, c *Cell) float64 {
	for _, single := range r.Rows {
		if single != row && !row.Workload.IsService() && single.Threads == 1 && single.Workload.Name == row.Workload.Name {
			return float64(row.Threads) * single.median(single.named(c.Allocator), nanos) / row.median(c, nanos)
		}
	}
	return math.NaN()
}

// Label names the row, as in "churn, 2 threads".
func (row *Row) Label() string {
	if row.Threads == 1 {
		return row.Workload.Name + ", 1 thread"
	}
	return fmt.Sprintf("%s, %d threads", row.Workload.Name, row.Threads)
}

// where returns the rows that match.
func (r *Report) where(match func(*Row) bool) []*Row {
	return slices.DeleteFunc(slices.Clone(r.Rows), func(row *Row) bool { return !match(row) })
}

func isNewHeap(row *Row) bool { return row.Workload.Pattern == workload.NewHeap }

func isTimed(row *Row) bool { return !isNewHeap(row) && !isLatency(row) }

func isLatency(row *Row) bool { return row.Workload.IsLatency() }

func isTrace(row *Row) bool { return row.Workload.Pattern == workload.Replay && row.Threads == 1 }

func isFootprint(row *Row) bool { return row.Workload.IsFootprint() }

// allocators lists the allocators in rows, in order of appearance.
func allocators(rows []*Row) (names []string) {
	for _, row := range rows {
		for _, c := range row.Cells {
			if !slices.Contains(names, c.Allocator) {
				names = append(names, c.Allocator)
			}
		}
	}
	return names
}
