package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/quarry-alloc/quarry/bench/internal/cell"
	"github.com/quarry-alloc/quarry/bench/internal/report"
)

var errInterrupted = errors.New("interrupted")

// turn is one round of one row.
type turn struct {
	row   *report.Row
	round int
}

// measure fills in the report's cells. A round goes through every row before
// the next begins, and starts each row at a different allocator, so that a
// change in the machine's speed falls on all alike. A cell that fails is
// reported and left empty, and the others go on.
func (o *options) measure(ctx context.Context, r *report.Report, stderr io.Writer) error {
	var turns []turn
	for round := range o.rounds {
		for _, row := range r.Rows {
			if round < o.roundsFor(row.Workload) {
				turns = append(turns, turn{row, round})
			}
		}
	}
	progress := newProgress(stderr, len(turns))
	defer progress.clear()
	failed := map[*report.Cell]bool{}
	for i, t := range turns {
		progress.show(i+1, fmt.Sprintf("round %d: %s", t.round+1, t.row.Label()))
		for k := range t.row.Cells {
			c := t.row.Cells[(k+t.round)%len(t.row.Cells)]
			if failed[c] {
				continue
			}
			result, err := o.contender(c.Allocator).Run(ctx, cell.Spec{
				Workload: t.row.Workload, Threads: t.row.Threads, Duration: o.duration, CPUProfile: o.cpuProfile,
			})
			if ctx.Err() != nil {
				dropUnmeasured(r, failed)
				return errInterrupted
			}
			if err != nil {
				progress.clear()
				fmt.Fprintf(stderr, "%s failed on %s: %v\n", c.Allocator, t.row.Label(), err)
				failed[c], c.Rounds = true, nil
				continue
			}
			c.Rounds = append(c.Rounds, result)
		}
	}
	if len(failed) > 0 {
		return fmt.Errorf("cells that failed: %d", len(failed))
	}
	return nil
}

func (o *options) contender(name string) cell.Contender {
	return o.contenders[slices.IndexFunc(o.contenders, func(c cell.Contender) bool { return c.Name == name })]
}

func dropUnmeasured(r *report.Report, failed map[*report.Cell]bool) {
	r.Rows = slices.DeleteFunc(r.Rows, func(row *report.Row) bool {
		row.Cells = slices.DeleteFunc(row.Cells, func(c *report.Cell) bool { return len(c.Rounds) == 0 && !failed[c] })
		return len(row.Cells) == 0
	})
}
