package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/quarry-alloc/quarry/bench/internal/cell"
	"github.com/quarry-alloc/quarry/bench/internal/report"
	"github.com/quarry-alloc/quarry/bench/internal/workload"
)

// plan prepares the allocators and traces, and returns the rows to measure.
func (o *options) plan(ctx context.Context, scratch string, stderr io.Writer) (rows []*report.Row, err error) {
	var ready []cell.Contender
	for _, c := range o.contenders {
		if c.Prepare != nil {
			if err := c.Prepare(ctx, scratch); err != nil {
				fmt.Fprintf(stderr, "skipping %s: %v\n", c.Name, err)
				continue
			}
		}
		ready = append(ready, c)
	}
	o.contenders = ready

	for _, w := range o.workloads {
		variants := []workload.Workload{w}
		if w.Pattern == workload.Replay {
			if variants, err = compileTraces(ctx, w, o.traces, scratch, stderr); err != nil {
				return nil, err
			}
		}
		for _, w := range variants {
			for _, threads := range o.threadsFor(w) {
				if row := o.newRow(w, threads); len(row.Cells) > 0 {
					rows = append(rows, row)
				}
			}
		}
	}
	if len(rows) == 0 {
		return nil, errors.New("nothing to measure: none of the chosen allocators can run the chosen workloads")
	}
	if o.cpuProfile != "" && len(rows) > 1 {
		return nil, errProfileOne
	}
	return rows, nil
}

func (o *options) threadsFor(w workload.Workload) []int {
	// Each thread replays a whole trace, and a user's may be of any size. Grow
	// is one buffer, and the longest part of a run as it is.
	costly := w.Pattern == workload.Replay && len(o.traces) > 0 || w.Pattern == workload.Grow
	if w.Pattern == workload.NewHeap || w.IsFootprint() || costly && !o.given["threads"] {
		return []int{1}
	}
	if w.IsService() && !o.given["threads"] {
		return []int{2, 32}
	}
	if w.IsLatency() { // one worker, which may wake on any P
		return []int{slices.Max(o.threads)}
	}
	return o.threads
}

func (o *options) roundsFor(w workload.Workload) int {
	if w.Slow() && !o.given["rounds"] {
		return 1
	}
	return o.rounds
}

func (o *options) newRow(w workload.Workload, threads int) *report.Row {
	row := &report.Row{Workload: w, Threads: threads}
	for _, c := range o.contenders {
		if w.Pattern == workload.Grow && c.GrowOptIn && !o.given["allocators"] {
			continue
		}
		if (w.IsFootprint() || w.IsLatency()) && c.Role == cell.Native {
			continue
		}
		if c.Heaps || w.Pattern != workload.NewHeap {
			row.Cells = append(row.Cells, &report.Cell{Allocator: c.Name, Role: c.Role})
		}
	}
	return row
}
