package report

import (
	"slices"
	"strings"

	"github.com/quarry-alloc/quarry/bench/internal/cell"
)

// Comparison is one figure for several contenders, in several cases. It is for a benchmark
// whose workloads are not those of a [Report].
type Comparison struct {
	Title, Note string
	Contenders  []string // those of Quarry have names that begin with "quarry"
	Format      func(float64) string
	Cases       []Case
}

// Case has a value for each contender.
type Case struct {
	Label, Note string
	Values      []float64
}

// Time gives nanoseconds in a unit that suits them.
func Time(nanos float64) string { return formatTime(nanos) }

// Markdown returns c as a section with a table, or "" if it has no cases.
func (c Comparison) Markdown() string {
	g := newGrid(1, append([]string{"workload"}, c.Contenders...)...)
	for _, one := range c.Cases {
		line := []string{one.Label}
		for _, v := range one.Values {
			line = append(line, c.Format(v))
		}
		g.add(line...)
	}
	return g.markdown(c.Title, c.Note)
}

// Panels is the cases of a comparison, drawn as bars. The smaller value must be the better.
type Panels []panel

// Panels returns a panel for each case.
func (c Comparison) Panels() (all Panels) {
	for _, one := range c.Cases {
		p := panel{title: one.Label, note: one.Note}
		for i, v := range one.Values {
			role := cell.Peer
			if strings.HasPrefix(c.Contenders[i], "quarry") {
				role = cell.Subject
			}
			p.bars = append(p.bars, bar{c.Contenders[i], role, v, c.Format(v)})
		}
		slices.SortStableFunc(p.bars, compareBars)
		all = append(all, p)
	}
	return all
}

// SVG returns the panels, of which there is at least one, as a chart.
func (p Panels) SVG(title string, m Machine) string {
	return chart{title: title, panels: p}.svg(m.String())
}
