// Typed compares cache.Typed with maps of Go values, and with Cache and an encoder.
//
//	go run -C bench/peers ./typed
//
// Each figure is the median of several rounds, in which each map takes its turn in a new process.
package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/quarry-alloc/quarry/bench/internal/report"
	"github.com/quarry-alloc/quarry/internal/testutil/subprocess"
)

func main() {
	subprocess.Serve(settings.measure)
	records := flag.Int("records", 5_000_000, "records in each map")
	rounds := flag.Int("rounds", 3, "how many times to measure each")
	flag.Parse()
	if err := run(*records, *rounds, os.Stdout, os.Stderr); err != nil {
		fmt.Fprintln(os.Stderr, "typed:", err)
		os.Exit(1)
	}
}

func count(n float64) string { return fmt.Sprintf("%.2f", n) }

var rows = []struct {
	name   string
	format func(float64) string
	of     func(figures) float64
}{
	{"`Get`", report.Time, func(f figures) float64 { return f.Get.Nanos }},
	{"90% reads", report.Time, func(f figures) float64 { return f.Mix.Nanos }},
	{"`Set`", report.Time, func(f figures) float64 { return f.Set.Nanos }},
	{"Allocations for a `Get`", count, func(f figures) float64 { return f.Get.Allocations }},
	{"Allocations for a `Set`", count, func(f figures) float64 { return f.Set.Allocations }},
	{"Peak RSS", report.Bytes, func(f figures) float64 { return f.PeakRSS }},
	{"A full collection", report.Time, func(f figures) float64 { return f.Collection }},
}

func run(records, rounds int, stdout, stderr io.Writer) error {
	if records < 2 || rounds < 1 {
		return errors.New("-records must be at least 2, and -rounds at least 1")
	}
	results := make([][]figures, len(contenders))
	for turn := range rounds * len(contenders) {
		round := turn / len(contenders)
		i := (turn + round) % len(contenders)
		f, _, err := subprocess.Run[figures](settings{i, records, uint64(round)}, stderr)
		if err != nil {
			return fmt.Errorf("%s: %w", contenders[i].name, err)
		}
		results[i] = append(results[i], f)
	}
	heading, rule := "| |", "|---|"
	for _, c := range contenders {
		heading, rule = heading+" "+c.name+" |", rule+"--:|"
	}
	fmt.Fprintf(stdout, "%s\n\n%s\n%s\n", report.ThisMachine(), heading, rule)
	for _, row := range rows {
		fmt.Fprintf(stdout, "| %s |", row.name)
		for _, all := range results {
			slices.SortFunc(all, func(a, b figures) int { return cmp.Compare(row.of(a), row.of(b)) })
			fmt.Fprintf(stdout, " %s |", row.format((row.of(all[(rounds-1)/2])+row.of(all[rounds/2]))/2))
		}
		fmt.Fprintln(stdout)
	}
	return nil
}
