package report

import (
	"math"
	"slices"

	"github.com/quarry-alloc/quarry/bench/internal/cell"
)

// Below these ratios, a difference is within the noise.
const timeTie, memoryTie = 1.2, 1.05

const verdictNote = "Against the best other that Go can call: the geometric mean of each kind's times, and the sum of its RSS."

// verdict has a line for each kind of load that Quarry and some peer have both run whole.
func (r *Report) verdict() *grid {
	g := newGrid(3, "verdict", "Quarry's time", "Quarry's memory")
	var kinds []string
	for _, row := range r.Rows {
		if kind := row.Workload.Kind(); kind != "" && !slices.Contains(kinds, kind) {
			kinds = append(kinds, kind)
		}
	}
	for _, kind := range kinds {
		rows := r.where(func(row *Row) bool { return row.Workload.Kind() == kind })
		if speed := against(rows, meanTime).inWords(timeTie, "faster than", "slower than"); speed != missing {
			g.add(kind, speed, against(rows, totalRSS).inWords(memoryTie, "less than", "more than"))
		}
	}
	return g
}

// A cost sums up one allocator over some rows. It is NaN if a row lacks the figure.
type cost func(rows []*Row, allocator string) float64

func meanTime(rows []*Row, allocator string) (mean float64) {
	for _, row := range rows {
		mean += math.Log(row.median(row.named(allocator), nanos)) / float64(len(rows))
	}
	return math.Exp(mean)
}

func totalRSS(rows []*Row, allocator string) (sum float64) {
	for _, row := range rows {
		sum += row.median(row.named(allocator), heldRSS)
	}
	return sum
}

// A standing is the cheapest peer, and its cost over Quarry's.
type standing struct {
	peer  string
	ratio float64
}

func against(rows []*Row, of cost) standing {
	best, subject := standing{ratio: math.Inf(1)}, rows[0].subject()
	for _, c := range rows[0].Cells {
		if subject != nil && c.Role == cell.Peer {
			if ratio := of(rows, c.Allocator) / of(rows, subject.Allocator); ratio > 0 && ratio < best.ratio {
				best = standing{c.Allocator, ratio}
			}
		}
	}
	return best
}

func (s standing) inWords(tie float64, better, worse string) string {
	switch {
	case s.peer == "":
		return missing
	case s.ratio >= tie:
		return formatRatio(s.ratio) + " " + better + " " + s.peer
	case 1/s.ratio >= tie:
		return formatRatio(1/s.ratio) + " " + worse + " " + s.peer
	}
	return "level with " + s.peer
}
