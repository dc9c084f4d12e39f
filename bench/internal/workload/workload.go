// Package workload holds the patterns of allocation that the benchmark times.
//
// Every allocator runs the same loops through the same interface. The native
// reference, bench/peers/native/reference.c, repeats the loops in C and takes
// their parameters from here: change the two together.
package workload

import (
	"fmt"
	"time"

	"github.com/quarry-alloc/quarry/bench/internal/alloc"
	"github.com/quarry-alloc/quarry/bench/internal/meter"
)

// Pattern names one of the loops.
type Pattern string

// The patterns. The function of the same name describes each.
const (
	Pair    Pattern = "pair"
	Churn   Pattern = "churn"
	Handoff Pattern = "handoff"
	Server  Pattern = "server"
	Large   Pattern = "large"
	Grow    Pattern = "grow"
	Replay  Pattern = "replay"
	NewHeap Pattern = "newheap"
)

// Workload is a pattern and its parameters.
type Workload struct {
	Name    string
	About   string
	Pattern Pattern

	Live     int // blocks that are held at once
	Min, Max int // their sizes
	Stride   int // operations between looks at the clock, or between hand-overs

	Trace    string // for Replay, the file of a compiled trace
	PeakLive int64  // and its peak of live bytes
}

// Slow reports whether one run of w takes seconds, whatever the duration.
func (w Workload) Slow() bool { return w.Pattern == Large || w.Pattern == Grow }

// All returns the workloads in the order of the report. The replay has no
// trace yet.
func All() []Workload {
	const kib, mib = 1 << 10, 1 << 20
	return []Workload{
		{Name: "pair", About: "allocate and free 64 B", Pattern: Pair, Min: 64, Max: 64, Stride: 8192},
		{Name: "churn", About: "4,096 live blocks of 16 to 1,000 B", Pattern: Churn, Live: 4096, Min: 16, Max: 1000, Stride: 8192},
		{Name: "buffers", About: "64 live buffers of 4 to 256 KiB", Pattern: Churn, Live: 64, Min: 4 * kib, Max: 256 * kib, Stride: 512},
		{Name: "handoff", About: "producers allocate, consumers free", Pattern: Handoff, Live: 4096, Min: 16, Max: 1000, Stride: 512},
		{Name: "server", About: "5,000 live blocks pass on to a new goroutine", Pattern: Server, Live: 5000, Min: 16, Max: 1000, Stride: 100_000},
		{Name: "large", About: "20 live blocks of 5 to 25 MiB", Pattern: Large, Live: 20, Min: 5 * mib, Max: 25 * mib, Stride: 40},
		{Name: "grow", About: "a buffer grown to 1 GiB", Pattern: Grow, Min: 64 * kib, Max: 1024 * mib},
		{Name: "replay", About: "a real program's calls", Pattern: Replay},
		{Name: "newheap", About: "a new heap with one small block", Pattern: NewHeap, Min: 64, Max: 64},
	}
}

// Result is the measurement of one run.
type Result struct {
	Ops     int64
	Elapsed time.Duration // on the wall clock
	Again   time.Duration // for NewHeap, the median time of later heaps

	BaseRSS int64 // with the harness set up and the allocator not yet open
	PeakRSS int64 // both are 0 where the system does not say

	GC meter.GC // during Elapsed
}

// Run runs w on a heap from open, and frees every block that it allocates.
// The result's PeakRSS is that of the process, so each run wants its own.
func (w Workload) Run(open alloc.Opener, threads int, duration time.Duration) (Result, error) {
	loop, ok := map[Pattern]func(*run) error{
		Pair: pair, Churn: churn, Handoff: handoff, Server: server,
		Large: large, Grow: grow, Replay: replay, NewHeap: newHeap,
	}[w.Pattern]
	if !ok {
		return Result{}, fmt.Errorf("unknown pattern %q", w.Pattern)
	}
	r := run{Workload: w, opener: open, threads: threads, duration: duration}
	err := loop(&r)
	return r.result, err
}
