package report

import (
	"os"
	"path/filepath"
	"slices"

	"github.com/quarry-alloc/quarry/bench/internal/workload"
)

// WriteFiles writes tables.md, and each chart that the report has figures for,
// into dir. It returns the files' paths.
func (r *Report) WriteFiles(dir string) (paths []string, err error) {
	write := func(name, text string) error {
		paths = append(paths, filepath.Join(dir, name))
		return os.WriteFile(paths[len(paths)-1], []byte(text), 0o644)
	}
	if err := write("tables.md", r.Markdown()); err != nil {
		return nil, err
	}
	for _, c := range r.charts() {
		if len(c.panels) == 0 {
			continue
		}
		if err := write(c.file, c.svg(r.Machine.String())); err != nil {
			return nil, err
		}
	}
	return paths, nil
}

func (r *Report) charts() []chart {
	named := func(names ...string) []*Row {
		return r.where(func(row *Row) bool { return slices.Contains(names, row.Workload.Name) })
	}
	headline := slices.DeleteFunc(named("pair", "churn", "handoff", "server"), func(row *Row) bool {
		// One panel a workload: those about several goroutines get the most threads.
		same := named(row.Workload.Name)
		if p := row.Workload.Pattern; p == workload.Pair || p == workload.Churn {
			return row != same[0]
		}
		return row != same[len(same)-1]
	})
	traces := r.where(isTrace)
	return []chart{
		{"headline.svg", "Time to allocate and free a block", panels(headline, nanos, formatTime)},
		{"calls.svg", "Small blocks: time to allocate and free", panels(named("pair", "churn", "handoff", "server"), nanos, formatTime)},
		{"large.svg", "Large buffers: time per operation", panels(named("buffers", "large", "grow"), nanos, formatTime)},
		{"trace-time.svg", "Real programs: time per call, writing included", panels(traces, nanos, formatTime)},
		{"trace-footprint.svg", "Real programs: peak RSS over peak live bytes", panels(traces, footprint, formatRatio)},
	}
}

// panels returns a panel for each row that has figures, its best bar first.
func panels(rows []*Row, m metric, label func(float64) string) (all []panel) {
	for _, row := range rows {
		p := panel{title: row.Label(), note: row.Workload.About}
		for _, c := range row.Cells {
			if v := row.median(c, m); known(v) && v > 0 {
				p.bars = append(p.bars, bar{c.Allocator, c.Role, v, label(v)})
			}
		}
		if len(p.bars) > 0 {
			slices.SortStableFunc(p.bars, compareBars)
			all = append(all, p)
		}
	}
	return all
}
