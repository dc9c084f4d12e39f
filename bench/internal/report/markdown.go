package report

import (
	"fmt"

	"github.com/quarry-alloc/quarry/bench/internal/cell"
)

// Markdown returns the report as tables for a document.
func (r *Report) Markdown() string {
	timed := r.where(isTimed)
	out := fmt.Sprintf("Measured by `%s` on %s. Figures are medians of the rounds.\n", r.Command, r.Machine)
	out += standings(timed).markdown("Quarry against the best of the rest",
		"A speed-up above 1 means that Quarry is faster. Rows in which a peer that Go can call is faster are in bold.")
	out += matrix(timed, func(row *Row, c *Cell) string { return formatTime(row.median(c, nanos)) }).
		markdown("Time per operation", "A thread's time to allocate and free; for a replay, one call; for grow, the whole buffer; for handlers and pipeline, CPU time.")
	out += matrix(timed, func(row *Row, c *Cell) string { return format("%.2f", row.median(c, footprint)) }).
		markdown("Footprint", "RSS that the allocator added, over the live bytes.")
	out += matrix(timed, func(row *Row, c *Cell) string { return Bytes(row.median(c, heldRSS)) }).
		markdown("RSS added", "At the peak; for survivors and stragglers, after giving back.")
	out += matrix(r.where(isFootprint), func(row *Row, c *Cell) string { return Bytes(row.median(c, mapped)) }).
		markdown("Address space", "Writable mappings that the allocator added.")
	out += matrix(r.where(func(row *Row) bool { return row.Threads > 1 }), func(row *Row, c *Cell) string { return formatRatio(r.scaling(row, c)) }).
		markdown("Scaling", "Throughput over that of one thread.")
	out += matrix(timed, func(row *Row, c *Cell) string { return Bytes(row.median(c, peakRSS)) }).
		markdown("Peak RSS", "Of the whole process, harness included.")
	out += matrix(timed, collectorWork).
		markdown("Work for Go's collector", "Cycles, their share of CPU time, and Go allocations per operation.")
	out += r.latencies().markdown("The slowest calls", "A call is timed with the writes to its block, and any free before it.")
	out += r.newHeaps().markdown("A new heap", "From opening a heap to writing its first block, of 64 B.")
	return out + r.traces().markdown("Traces", "What each replay holds.")
}

func standings(rows []*Row) *grid {
	g := newGrid(2, "workload", "fastest Go peer", "Quarry", "that peer", "speed-up over it", NativeReference, "speed-up over it")
	for _, row := range rows {
		subject, peer, native := row.subject(), row.fastestPeer(), row.named(NativeReference)
		if subject == nil {
			continue
		}
		label, peerName := row.Label(), missing
		if peer != nil {
			peerName = peer.Allocator
		}
		if row.ratio(peer, subject) < 1 {
			label = "**" + label + "**"
		}
		g.add(label, peerName, formatTime(row.median(subject, nanos)),
			formatTime(row.median(peer, nanos)), formatRatio(row.ratio(peer, subject)),
			formatTime(row.median(native, nanos)), formatRatio(row.ratio(native, subject)))
	}
	return g
}

// matrix has a line for each row and a column for each allocator.
func matrix(rows []*Row, figure func(*Row, *Cell) string) *grid {
	names := allocators(rows)
	g := newGrid(1, append([]string{"workload"}, names...)...)
	for _, row := range rows {
		line := []string{row.Label()}
		for _, name := range names {
			switch c := row.named(name); {
			case c == nil:
				line = append(line, missing)
			case len(c.Rounds) == 0:
				line = append(line, "failed")
			default:
				line = append(line, figure(row, c))
			}
		}
		g.add(line...)
	}
	return g
}

func collectorWork(row *Row, c *Cell) string {
	if c.Role == cell.Native {
		return missing
	}
	return fmt.Sprintf("%.0f, %.0f%%, %.2f", row.median(c, gcCycles), row.median(c, gcPercent), row.median(c, goAllocs))
}

func (r *Report) traces() *grid {
	g := newGrid(1, "trace", "calls", "peak live")
	for _, row := range r.where(isTrace) {
		if c := row.find(func(c *Cell) bool { return len(c.Rounds) > 0 }); c != nil {
			g.add(row.Workload.Name, fmt.Sprint(c.Rounds[0].Ops), Bytes(float64(row.Workload.PeakLive)))
		}
	}
	return g
}
