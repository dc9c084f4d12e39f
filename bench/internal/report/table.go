package report

import (
	"strconv"
	"strings"

	"github.com/quarry-alloc/quarry/bench/internal/cell"
)

const legend = `time/op   a thread's time to allocate and free; for replay, one call; for grow, the whole buffer;
          for handlers and pipeline, CPU time
ratio     time over Quarry's: above 1, Quarry is faster
scaling   throughput over that of one thread
added     RSS beyond the harness's, at the peak; for survivors and stragglers, after giving back
RSS/live  that over the live bytes
Figures are medians of the rounds; ± is half their range.
`

// Table returns the report for a terminal.
func (r *Report) Table() string {
	g := newGrid(3, "workload", "threads", "allocator", "time/op", "±", "ratio", "scaling",
		"peak RSS", "added", "RSS/live", "mapped", "GCs", "GC CPU", "Go allocs/op")
	for i, row := range r.where(isTimed) {
		if i > 0 {
			g.add()
		}
		name, threads := row.Workload.Name, strconv.Itoa(row.Threads)
		for _, c := range row.Cells {
			g.add(append([]string{name, threads, c.Allocator}, r.figures(row, c)...)...)
			name, threads = "", ""
		}
	}
	out := r.Machine.String() + "\n\n" + g.text() + r.latencies().text() + r.newHeaps().text()
	if len(g.lines) > 1 {
		out += legend
	}
	if verdict := r.verdict().text(); verdict != "" {
		out = strings.TrimRight(out, "\n") + "\n\n" + strings.TrimSuffix(verdict, "\n") + verdictNote + "\n"
	}
	return out
}

func (r *Report) figures(row *Row, c *Cell) []string {
	if len(c.Rounds) == 0 {
		return []string{"failed"}
	}
	figures := []string{
		formatTime(row.median(c, nanos)), format("%.0f%%", row.spread(c)),
		formatRatio(row.ratio(c, row.subject())), formatRatio(r.scaling(row, c)),
		Bytes(row.median(c, peakRSS)), Bytes(row.median(c, heldRSS)), format("%.2f", row.median(c, footprint)),
		Bytes(row.median(c, mapped)),
	}
	if c.Role == cell.Native {
		return append(figures, missing, missing, missing)
	}
	return append(figures, format("%.0f", row.median(c, gcCycles)),
		format("%.0f%%", row.median(c, gcPercent)), format("%.2f", row.median(c, goAllocs)))
}

func (r *Report) newHeaps() *grid {
	g := newGrid(1, "new heap with one block", "first in the process", "later ones", "RSS added")
	for _, row := range r.where(isNewHeap) {
		for _, c := range row.Cells {
			g.add(c.Allocator, formatTime(row.median(c, nanos)), formatTime(row.median(c, again)), Bytes(row.median(c, addedRSS)))
		}
	}
	return g
}
