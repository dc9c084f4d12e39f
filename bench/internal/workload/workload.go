// Package workload holds the patterns of allocation that the benchmark times.
//
// Every allocator runs the same loops through the same interface. The native
// reference, bench/peers/native/reference.c, repeats the loops in C and takes
// their parameters from here: change the two together.
package workload

import (
	"fmt"
	"math/bits"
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
	Buffers Pattern = "buffers"
	Handoff Pattern = "handoff"
	Server  Pattern = "server"
	Large   Pattern = "large"
	Grow    Pattern = "grow"
	Replay  Pattern = "replay"
	NewHeap Pattern = "newheap"

	Handlers Pattern = "handlers"
	Pipeline Pattern = "pipeline"

	Bursty  Pattern = "bursty"
	Growing Pattern = "growing"

	Mixed     Pattern = "mixed"
	Sparse    Pattern = "sparse"
	Remake    Pattern = "remake"
	Shrink    Pattern = "shrink"
	Aligned   Pattern = "aligned"
	Survivors Pattern = "survivors"
)

// footprints are the patterns that are there for their memory.
var footprints = map[Pattern]func(*run) error{
	Mixed: mixed, Sparse: sparse, Remake: remake, Shrink: shrink, Aligned: alignedBlocks, Survivors: survivors,
}

// Workload is a pattern and its parameters.
type Workload struct {
	Name    string
	About   string
	Pattern Pattern

	Live     int // blocks that are held at once
	Min, Max int // their sizes
	Stride   int // operations between looks at the clock, or as the pattern says

	Tasks int // for Handlers, the goroutines; for Pipeline, the producers

	Bursts int           // for Bursty, how many are timed
	Pause  time.Duration // and the rest before each

	Trace    string // for Replay, the file of a compiled trace
	PeakLive int64  // and its peak of live bytes
}

// Slow reports whether one run of w takes seconds, whatever the duration.
func (w Workload) Slow() bool {
	return w.Pattern == Large || w.Pattern == Grow || w.IsFootprint() || w.IsLatency()
}

// IsService reports whether w has a fixed number of goroutines, whatever the number of
// threads. It is judged by its CPU time, since there may be more threads than cores.
func (w Workload) IsService() bool { return w.Tasks != 0 }

// IsLatency reports whether w is there for its slowest calls. It has one worker, whatever
// the number of threads. The native reference does not have those either.
func (w Workload) IsLatency() bool { return w.Pattern == Bursty || w.Pattern == Growing }

// IsFootprint reports whether w is there for its memory. The native reference does
// not have those: how an allocator is called makes no difference to what it holds.
func (w Workload) IsFootprint() bool { return footprints[w.Pattern] != nil }

// Kind names the sort of load that w stands for, or is "" if it is no load.
func (w Workload) Kind() string {
	return map[Pattern]string{
		Pair: "small blocks", Churn: "small blocks", Server: "small blocks", Handoff: "small blocks", Growing: "a heap that fills",
		Handlers: "many goroutines", Pipeline: "many goroutines",
		Buffers: "buffers", Bursty: "buffers in bursts", Large: "large blocks", Aligned: "large blocks",
		Grow: "a growing buffer", Shrink: "blocks that shrink", Replay: "real programs", Mixed: "mixed sizes",
		Sparse: "zeroed blocks", Remake: "zeroed blocks", Survivors: "a few survivors",
	}[w.Pattern]
}

// LiveBytes returns what w holds on a number of threads: the mean for churn, and
// otherwise the peak. It is 0 if that is not known in advance.
func (w Workload) LiveBytes(threads int) int64 {
	set := int64(w.Live) * int64(w.Min+w.Max) / 2
	switch {
	case w.Pattern == Churn || w.Pattern == Buffers || w.Pattern == Server:
		return set * int64(threads)
	case w.IsService():
		return int64(w.Tasks*w.Live) * int64(w.Max-w.Min) * 3 / 2 / int64(bits.Len(uint(w.Max/w.Min))-1)
	case w.Pattern == Large || w.IsLatency():
		return set
	case w.Pattern == Grow:
		return int64(w.Max)
	case threads == 1: // the threads of a replay do not peak together
		return w.PeakLive
	}
	return 0
}

// All returns the workloads in the order of the report. The replay has no
// trace yet.
func All() []Workload {
	const kib, mib = 1 << 10, 1 << 20
	return []Workload{
		{Name: "pair", About: "allocate and free 64 B, beside one that is live", Pattern: Pair, Live: 1, Min: 64, Max: 64, Stride: 8192},
		{Name: "churn", About: "4,096 live blocks of 16 to 1,000 B", Pattern: Churn, Live: 4096, Min: 16, Max: 1000, Stride: 8192},
		{Name: "buffers", About: "64 live buffers of 4 to 256 KiB", Pattern: Buffers, Live: 64, Min: 4 * kib, Max: 256 * kib, Stride: 512},
		{Name: "handoff", About: "producers allocate, consumers free", Pattern: Handoff, Live: 4096, Min: 16, Max: 1000, Stride: 512},
		{Name: "server", About: "5,000 live blocks pass on to a new goroutine", Pattern: Server, Live: 5000, Min: 16, Max: 1000, Stride: 100_000},
		{Name: "handlers", About: "32 goroutines each hold 32 buffers of 4 to 256 KiB across a yield", Pattern: Handlers, Tasks: 32, Live: 32, Min: 4 * kib, Max: 256 * kib},
		{Name: "handlers-small", About: "the same with 16 B to 1 KiB", Pattern: Handlers, Tasks: 32, Live: 32, Min: 16, Max: kib},
		{Name: "handlers-medium", About: "the same with 1 to 16 KiB", Pattern: Handlers, Tasks: 32, Live: 32, Min: kib, Max: 16 * kib},
		{Name: "handlers-large", About: "two goroutines, with 0.5 to 4 MiB", Pattern: Handlers, Tasks: 2, Live: 32, Min: mib / 2, Max: 4 * mib},
		{Name: "pipeline", About: "four channels of 64 buffers of 4 to 256 KiB", Pattern: Pipeline, Tasks: 4, Live: 64, Min: 4 * kib, Max: 256 * kib, Stride: 256},
		{Name: "large", About: "20 live blocks of 5 to 25 MiB", Pattern: Large, Live: 20, Min: 5 * mib, Max: 25 * mib, Stride: 40},
		{Name: "grow", About: "a buffer grown to 1 GiB", Pattern: Grow, Min: 64 * kib, Max: 1024 * mib},
		{Name: "replay", About: "a real program's calls", Pattern: Replay},
		{Name: "newheap", About: "a new heap with one small block", Pattern: NewHeap, Min: 64, Max: 64},
		{Name: "bursts", About: "200 of 64 buffers replaced every 20 ms", Pattern: Bursty, Live: 64, Min: 4 * kib, Max: 256 * kib, Stride: 200, Bursts: 450, Pause: 20 * time.Millisecond},
		{Name: "surges", About: "40,000 of them every 1.5 s", Pattern: Bursty, Live: 64, Min: 4 * kib, Max: 256 * kib, Stride: 40_000, Bursts: 6, Pause: 1500 * time.Millisecond},
		{Name: "growing", About: "a heap filled with a million small blocks", Pattern: Growing, Live: 1_000_000, Min: 16, Max: 1000},
		{Name: "mixed", About: "20,000 live blocks of up to 64 KiB", Pattern: Mixed, Live: 20_000, Min: 1, Max: 64 * kib, Stride: 500_000},
		{Name: "sparse", About: "500 blocks of 1 MiB, with one page written in each", Pattern: Sparse, Live: 500, Max: mib, Stride: 1},
		{Name: "table", About: "1,000 writes into 1 GiB", Pattern: Sparse, Live: 1, Max: 1024 * mib, Stride: 1000},
		{Name: "remake", About: "100 MiB zeroed, written and freed, over and over", Pattern: Remake, Live: 1, Max: 100 * mib, Stride: 5},
		{Name: "shrink", About: "400 blocks of 64 MiB, each cut to 256 KiB", Pattern: Shrink, Live: 400, Min: 256 * kib, Max: 64 * mib},
		{Name: "aligned", About: "128 live blocks of 2 MiB, aligned to 2 MiB", Pattern: Aligned, Live: 128, Max: 2 * mib, Stride: 500},
		{Name: "survivors-5k", About: "a tenth of 5,000 B blocks outlive the rest", Pattern: Survivors, Live: 30_000, Max: 5000, Stride: 10},
		{Name: "survivors-20k", About: "the same of 20,000 B blocks", Pattern: Survivors, Live: 7500, Max: 20_000, Stride: 10},
		{Name: "survivors-60k", About: "the same of 60,000 B blocks", Pattern: Survivors, Live: 2500, Max: 60_000, Stride: 10},
		{Name: "stragglers", About: "one in 32 of 512 MiB of 64 KiB blocks", Pattern: Survivors, Live: 8192, Max: 64 * kib, Stride: 32},
	}
}

// Result is the measurement of one run.
type Result struct {
	Ops     int64
	Elapsed time.Duration // on the wall clock
	CPU     time.Duration // of the whole process meanwhile; 0 where the system does not say
	Again   time.Duration // for NewHeap, the median time of later heaps

	BaseRSS int64 // with the harness set up and the allocator not yet open
	PeakRSS int64 // both are 0 where the system does not say

	// For a footprint workload.
	Live    int64 // the bytes that it has written and still needs
	Mapped  int64 // writable address space that the allocator added
	KeptRSS int64 // for Survivors, once the allocator has given back what it can

	// For a latency workload.
	Calls, Bursts Tail
	Syscalls      *int64 // nil if the allocator does not count them

	GC meter.GC // during Elapsed
}

// Run runs w on a heap from open, and frees every block that it allocates.
// The result's PeakRSS is that of the process, so each run wants its own.
func (w Workload) Run(open alloc.Opener, threads int, duration time.Duration) (Result, error) {
	loop, ok := map[Pattern]func(*run) error{
		Pair: pair, Churn: churn, Buffers: buffers, Handoff: handoff, Server: server,
		Large: large, Grow: grow, Replay: replay, NewHeap: newHeap, Bursty: bursty, Growing: growing,
		Handlers: handlers, Pipeline: pipeline,
	}[w.Pattern]
	if !ok {
		loop, ok = footprints[w.Pattern]
	}
	if !ok {
		return Result{}, fmt.Errorf("unknown pattern %q", w.Pattern)
	}
	r := run{Workload: w, opener: open, threads: threads, duration: duration}
	err := loop(&r)
	return r.result, err
}
