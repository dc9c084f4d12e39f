package main

import (
	"fmt"
	"slices"

	"github.com/quarry-alloc/quarry/bench/internal/report"
)

// results has each round's figures, by workload and then by contender.
type results struct {
	workloads  []workload
	contenders []string
	rounds     [][][]figures
}

// column is one figure of one group of workloads.
type column struct {
	group, title, note string
	format             func(float64) string
	of                 func(figures) float64
}

func fixed(layout string) func(float64) string {
	return func(v float64) string { return fmt.Sprintf(layout, v) }
}

var (
	callTime = column{"speed", "Time", "For each call, with two goroutines at work.", report.Time, func(f figures) float64 { return f.Nanos }}
	rssKept  = column{"memory", "", "", fixed("%.2f"), func(f figures) float64 { return f.PeakRSS / f.Payload }}

	columns = []column{
		callTime,
		{"speed", "Peak RSS", "Less the requests' own memory.", report.Bytes, func(f figures) float64 { return f.PeakRSS - f.HarnessB }},
		{"speed", "Hits", "Every key was written beforehand, and is again if it misses.", fixed("%.1f%%"), func(f figures) float64 { return f.Hits }},
		{"full", "Time when full", "For each call, on one goroutine.", report.Time, callTime.of},
		{"full", "Peak RSS when full", "Of the whole process.", report.Bytes, func(f figures) float64 { return f.PeakRSS }},
		{"snapshot", "Saving", "To a file that the OS has yet to write.", report.Time, func(f figures) float64 { return f.Save }},
		{"snapshot", "Saving and syncing", "Until it is on the disk.", report.Time, func(f figures) float64 { return f.SaveSynced }},
		{"snapshot", "Restoring", "From that file, while the OS has it cached.", report.Time, func(f figures) float64 { return f.Restore }},
		{"snapshot", "Saved", "The size of the files.", report.Bytes, func(f figures) float64 { return f.File }},
		{"memory", "Payload kept over peak RSS", "Keys and values, over the whole process.", fixed("%.2f"), func(f figures) float64 { return f.Payload / f.PeakRSS }},
		{"memory", "Peak RSS when overfilled", "Of the whole process.", report.Bytes, func(f figures) float64 { return f.PeakRSS }},
		{"memory", "Mean write", "With the reading of the clock.", report.Time, func(f figures) float64 { return f.Nanos }},
		{"memory", "99.99% of writes", "Take under this.", report.Time, func(f figures) float64 { return f.P9999 }},
		{"memory", "Slowest write", "Of each run.", report.Time, func(f figures) float64 { return f.Slowest }},
		{"hits", "Hit ratio", "At one budget.", fixed("%.1f%%"), func(f figures) float64 { return f.Hits }},
		{"hits", "Peak RSS for that ratio", "Of the whole process.", report.Bytes, func(f figures) float64 { return f.PeakRSS }},
	}
)

// compare returns the medians of a column.
func (r results) compare(c column) report.Comparison {
	table := report.Comparison{Title: c.title, Note: c.note, Format: c.format}
	for w, load := range r.workloads {
		if load.group != c.group {
			continue
		}
		one := report.Case{Label: load.name, Note: load.note}
		table.Contenders = nil
		for i, rounds := range r.rounds[w] {
			if len(rounds) == 0 {
				continue
			}
			table.Contenders = append(table.Contenders, r.contenders[i])
			var values []float64
			for _, f := range rounds {
				values = append(values, c.of(f))
			}
			slices.Sort(values)
			one.Values = append(one.Values, (values[len(values)/2]+values[(len(values)-1)/2])/2)
		}
		table.Cases = append(table.Cases, one)
	}
	return table
}

func (r results) markdown() (text string) {
	for _, c := range columns {
		text += r.compare(c).Markdown()
	}
	return text
}

// panels returns the times with a million entries, and the memory.
func (r results) panels() report.Panels {
	times := r.compare(callTime).Panels()
	return append(times[:min(len(times), 2)], r.compare(rssKept).Panels()...)
}
