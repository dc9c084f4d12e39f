// Bench compares modernc.org/sqlite on its own allocator and on a Quarry heap.
//
//	go run -C adapter/sqlite ./bench
//
// In each round the two run every workload in turn, each in a new process. The table has the
// medians. Peak RSS is measured only on Linux.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/adapter/sqlite"
	"github.com/quarry-alloc/quarry/internal/testutil/subprocess"
)

// A job tells a child process what to run.
type job struct {
	Workload, Rows int
	OnQuarry       bool
	Folder         string
}

// An outcome is what one run took.
type outcome struct {
	Seconds, CPUSeconds, PeakMiB float64
	Checksum                     int64 // of the queries' results
}

func main() {
	subprocess.Serve(job.run)
	rows := flag.Int("rows", 1_000_000, "rows to load in each workload")
	rounds := flag.Int("rounds", 5, "rounds to take the median of")
	only := flag.String("workloads", "", "run only the workloads whose names have this `text`")
	flag.Parse()
	if err := compare(os.Stdout, *rows, *rounds, *only); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func (j job) run() (o outcome, err error) {
	start := time.Now()
	if j.OnQuarry {
		heap, err := quarry.NewHeap(quarry.Config{})
		if err != nil {
			return o, err
		}
		if err := sqlite.Install(heap); err != nil {
			return o, err
		}
	}
	o.Checksum, err = workloads[j.Workload].run(j.Folder, j.Rows)
	o.Seconds = time.Since(start).Seconds()
	status, _ := os.ReadFile("/proc/self/status")
	if peak := regexp.MustCompile(`VmHWM:\s*(\d+) kB`).FindSubmatch(status); peak != nil {
		kib, _ := strconv.Atoi(string(peak[1]))
		o.PeakMiB = float64(kib) / 1024
	}
	return o, err
}

// inChild runs j in a new process, with a folder of its own.
func (j job) inChild() (o outcome, err error) {
	if j.Folder, err = os.MkdirTemp("", "quarry-sqlite"); err != nil {
		return o, err
	}
	defer os.RemoveAll(j.Folder)
	o, cpu, err := subprocess.Run[outcome](j, os.Stderr)
	o.CPUSeconds = cpu.Seconds()
	return o, err
}

func compare(w io.Writer, rows, rounds int, only string) error {
	if rows < 1 || rounds < 1 {
		return errors.New("-rows and -rounds must each be at least 1")
	}
	if !slices.ContainsFunc(workloads, func(load workload) bool { return strings.Contains(load.name, only) }) {
		return fmt.Errorf("no workload has %q in its name", only)
	}
	fmt.Fprintln(w, "| Stock, then Quarry | Seconds | Speed-up | CPU seconds | Peak RSS, MiB |\n|---|--:|--:|--:|--:|")
	for i, load := range workloads {
		if !strings.Contains(load.name, only) {
			continue
		}
		var runs [2][]outcome
		for n := range 2 * rounds {
			side := (n + n/2) % 2 // each goes first in every other round
			o, err := job{Workload: i, Rows: rows, OnQuarry: side == 1}.inChild()
			if err != nil {
				return fmt.Errorf("%s: %w", load.name, err)
			}
			if runs[side] = append(runs[side], o); o.Checksum != runs[0][0].Checksum {
				return fmt.Errorf("%s: the queries gave %d, and before that %d", load.name, o.Checksum, runs[0][0].Checksum)
			}
		}
		stock, own := median(runs[0]), median(runs[1])
		fmt.Fprintf(w, "| %s | %.2f, %.2f | %.2f | %.2f, %.2f | %.1f, %.1f |\n", load.name,
			stock.Seconds, own.Seconds, stock.Seconds/own.Seconds, stock.CPUSeconds, own.CPUSeconds, stock.PeakMiB, own.PeakMiB)
	}
	return nil
}

func median(runs []outcome) outcome {
	of := func(figure func(outcome) float64) float64 {
		var all []float64
		for _, o := range runs {
			all = append(all, figure(o))
		}
		slices.Sort(all)
		return all[len(all)/2]
	}
	return outcome{
		Seconds:    of(func(o outcome) float64 { return o.Seconds }),
		CPUSeconds: of(func(o outcome) float64 { return o.CPUSeconds }),
		PeakMiB:    of(func(o outcome) float64 { return o.PeakMiB }),
	}
}
