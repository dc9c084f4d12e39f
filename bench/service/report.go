package main

import (
	"fmt"
	"io"
	"slices"
)

// A figure is a column of the report.
type figure int

const (
	requestsPerSecond figure = iota
	p50
	p99
	p999
	slowest
	collections
	gcSeconds
	gcMicrosPerRequest
	peakMiB
	seconds
	fillSeconds
	figures
)

var columns = [figures]struct {
	heading  string
	decimals int
}{
	requestsPerSecond:  {"requests/s", 0},
	p50:                {"p50 ms", 2},
	p99:                {"p99 ms", 2},
	p999:               {"p99.9 ms", 2},
	slowest:            {"max ms", 1},
	collections:        {"GC cycles", 0},
	gcSeconds:          {"GC CPU s", 2},
	gcMicrosPerRequest: {"GC µs/req", 2},
	peakMiB:            {"peak RSS MiB", 0},
	seconds:            {"timed s", 1},
	fillSeconds:        {"fill s", 1},
}

// A result is one measurement of one store.
type result [figures]float64

// median takes the median of each figure by itself.
func median(results []result) result {
	var m result
	values := make([]float64, len(results))
	for f := range figures {
		for i, r := range results {
			values[i] = r[f]
		}
		slices.Sort(values)
		m[f] = (values[(len(values)-1)/2] + values[len(values)/2]) / 2
	}
	return m
}

func printLine(out io.Writer, label, store string, cell func(figure) string) {
	fmt.Fprintf(out, "%-8s %-9s", label, store)
	for f := range figures {
		fmt.Fprintf(out, "  %*s", len([]rune(columns[f].heading)), cell(f))
	}
	fmt.Fprintln(out)
}

func printHeading(out io.Writer) {
	printLine(out, "", "store", func(f figure) string { return columns[f].heading })
}

func printRow(out io.Writer, label, store string, r result) {
	printLine(out, label, store, func(f figure) string {
		if f == peakMiB && r[f] == 0 {
			return "n/a"
		}
		return fmt.Sprintf("%.*f", columns[f].decimals, r[f])
	})
}

func printSummary(out io.Writer, cfg config, plain, offHeap *contender) {
	p, q := median(plain.results), median(offHeap.results)
	fmt.Fprintln(out)
	printRow(out, "median", plain.store, p)
	printRow(out, "median", offHeap.store, q)
	printLine(out, "ratio", offHeap.store+"/"+plain.store, func(f figure) string {
		// Totals over different lengths of time do not compare.
		if p[f] == 0 || f == collections || f == gcSeconds || f == seconds {
			return "-"
		}
		return fmt.Sprintf("%.2f", q[f]/p[f])
	})

	fmt.Fprintln(out)
	for _, c := range []*contender{plain, offHeap} {
		fmt.Fprintf(out, "%s store: %s\n", c.store, c.settings)
		for i, r := range c.results {
			if int(r[collections]) < cfg.collections {
				fmt.Fprintf(out, "  round %d spanned only %.0f of %d collections: raise -max-duration or -max-requests\n",
					i+1, r[collections], cfg.collections)
			}
		}
	}
	fmt.Fprintln(out, "GC CPU is the runtime's estimate, and includes marking on idle Ps. Every answer was verified.")
}
