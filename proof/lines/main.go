//go:build quarryhooks

// Command lines counts the heap's writes to cache lines that Ps share.
//
//	go run -tags quarryhooks ./proof/lines
//
// It runs the real engine on simulated Ps, which take turns at random, a call at a
// time, and sees every atomic access. For each Alloc or Free it reports
//
//	writes   atomic writes, apart from the P's own busy flag
//	shared   those to a line that another P also uses during the measurement
//	stolen   those that find the line in another P's cache, as MESI would have it
//	fetched  reads that find the line only in other Ps' caches
//
// and names the lines with the most shared writes by the function that first wrote
// them. The counts predict contention and do not measure it: no CAS ever has to
// retry, and plain writes, to blocks and by a slab's holder, are not seen.
package main

import (
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"text/tabwriter"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/base/hook"
)

func main() {
	calls := flag.Int("calls", 50_000, "calls to measure on each P, after as many to warm up")
	flag.Parse()
	if err := report(os.Stdout, *calls); err != nil {
		fmt.Fprintln(os.Stderr, "lines:", err)
		os.Exit(1)
	}
}

func report(out io.Writer, calls int) error {
	if calls <= 0 {
		return fmt.Errorf("-calls is %d, which is not positive", calls)
	}
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "workload\tPs\twrites/call\tshared/call\tstolen/call\tfetched/call\tcommitted MiB\thottest lines (shared writes/call)")
	for _, load := range workloads {
		for _, ps := range []int{2, 16, maxPs} {
			m, err := measure(load, ps, max(calls/load.slower, 1))
			if err != nil {
				return fmt.Errorf("%s on %d Ps: %w", load.name, ps, err)
			}
			fmt.Fprintf(table, "%s\t%d\t%s\n", load.name, ps, m.row())
		}
	}
	return table.Flush()
}

func measure(load workload, ps, callsPerP int) (m *meter, err error) {
	// Sweeps go by the wall clock, and would make the counts vary.
	heap, err := quarry.NewHeap(quarry.Config{ReleaseAfter: -1})
	if err != nil {
		return nil, err
	}
	defer heap.Close()
	m = newMeter()
	defer m.install()()
	rng := rand.New(rand.NewPCG(1, 1))
	d := &driver{heap: heap, rng: rng}
	turn := load.start(d, ps)
	for range 2 {
		m.reset()
		for d.calls = 0; d.calls < ps*callsPerP && d.err == nil; {
			m.p = rng.IntN(ps)
			turn(m.p)
		}
	}
	hook.Step = nil // Stats reads every P's counters
	m.calls, m.committed = d.calls, heap.Stats().Committed
	return m, d.err
}
