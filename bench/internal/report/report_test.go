package report

import (
	"encoding/xml"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/bench/internal/cell"
	"github.com/quarry-alloc/quarry/bench/internal/meter"
	"github.com/quarry-alloc/quarry/bench/internal/workload"
)

// took returns a cell with a round of 1,000 operations for each time.
func took(name string, role cell.Role, micros ...time.Duration) *Cell {
	c := &Cell{Allocator: name, Role: role}
	for _, t := range micros {
		c.Rounds = append(c.Rounds, workload.Result{
			Ops: 1000, Elapsed: t * time.Microsecond, BaseRSS: 10 << 20, PeakRSS: 25 << 20,
			GC: meter.GC{Cycles: 3, CPU: time.Microsecond, Allocs: 500},
		})
	}
	return c
}

func sample() *Report {
	churn := workload.Workload{Name: "churn", Pattern: workload.Churn}
	replay := workload.Workload{Name: "replay/x", About: "<a & b>", Pattern: workload.Replay, PeakLive: 12 << 20}
	return &Report{Rows: []*Row{
		{churn, 1, []*Cell{
			took("quarry", cell.Subject, 12, 8, 10), took("quarry-profiled", cell.Subject, 11),
			took("make", cell.Peer, 9000), took("pool", cell.Peer, 20, 30), took("broken", cell.Peer),
			took(NativeReference, cell.Native, 5),
		}},
		{churn, 2, []*Cell{took("quarry", cell.Subject, 8), took("pool", cell.Peer, 4)}},
		{replay, 1, []*Cell{took("quarry", cell.Subject, 50)}},
	}}
}

func squeeze(text string) string { return strings.Join(strings.Fields(text), " ") }

func TestTable(t *testing.T) {
	table := squeeze(sample().Table())
	for _, want := range []string{
		"churn 1 quarry 10.0 ns 20% 1.00× - 25.0 MiB 15.0 MiB - 3 10% 0.50",
		"pool 25.0 ns 20% 2.50×",
		"broken failed",
		"native-mimalloc 5.00 ns - 0.50× - 25.0 MiB 15.0 MiB - - - -",
		"churn 2 quarry 16.0 ns - 1.00× 1.25×",
		"replay/x 1 quarry 50.0 ns - 1.00× - 25.0 MiB 15.0 MiB 1.25",
	} {
		require.Contains(t, table, want)
	}
}

func TestTheTableEndsWithAVerdict(t *testing.T) {
	holding := func(c *Cell, mib int64) *Cell {
		c.Rounds[0].PeakRSS = c.Rounds[0].BaseRSS + mib<<20
		return c
	}
	row := func(p workload.Pattern, quarry, goMake, pool time.Duration, quarryMiB, makeMiB int64) *Row {
		return &Row{workload.Workload{Name: string(p), Pattern: p}, 1, []*Cell{
			holding(took("quarry", cell.Subject, quarry), quarryMiB), holding(took("make", cell.Peer, goMake), makeMiB),
			holding(took("pool", cell.Peer, pool), 100), took("broken", cell.Peer), took(NativeReference, cell.Native, 1),
		}}
	}
	r := Report{Rows: []*Row{
		row(workload.Pair, 10, 900, 80, 1, 9), row(workload.Buffers, 30, 900, 10, 30, 20),
		row(workload.Churn, 10, 10, 20, 9, 11), row(workload.Large, 10, 11, 50, 50, 51),
		{workload.Workload{Name: "grow", Pattern: workload.Grow}, 1, []*Cell{took("quarry", cell.Subject, 1)}},
	}}
	_, verdict, _ := strings.Cut(r.Table(), "\nverdict")
	require.Equal(t, squeeze(`Quarry's time Quarry's memory
		small blocks  4.00× faster than pool  2.00× less than make
		buffers       3.00× slower than pool  1.50× more than make
		large blocks  level with make         level with make `+verdictNote), squeeze(verdict))
}

func TestEveryLoadHasAKind(t *testing.T) {
	for _, w := range workload.All() {
		require.Equal(t, w.Pattern == workload.NewHeap, w.Kind() == "", w.Name)
	}
}

func TestAWorkloadThatTrimsIsJudgedByWhatIsLeft(t *testing.T) {
	c := took("quarry", cell.Subject, 1)
	c.Rounds[0].Live, c.Rounds[0].KeptRSS, c.Rounds[0].Mapped = 2<<20, 13<<20, 40<<20
	r := Report{Rows: []*Row{{workload.Workload{Name: "survivors", Pattern: workload.Survivors}, 1, []*Cell{c}}}}
	require.Contains(t, squeeze(r.Table()), "25.0 MiB 3.00 MiB 1.50 40.0 MiB")
}

func TestMarkdownComparesWithTheFastestPeerAndMarksLosses(t *testing.T) {
	text := sample().Markdown()
	require.Contains(t, text, "| churn, 1 thread | pool | 10.0 ns | 25.0 ns | 2.50× | 5.00 ns | 0.50× |\n")
	require.Contains(t, text, "| **churn, 2 threads** | pool | 16.0 ns | 8.00 ns | 0.50× | - | - |\n")
	require.Contains(t, text, "| replay/x, 1 thread | 1.25 |")
	require.NotContains(t, text, "NaN")
}

func TestBenchstatHasALineForEachRound(t *testing.T) {
	text := sample().Benchstat()
	require.Equal(t, 3, strings.Count(text, "BenchmarkChurn/impl=quarry/threads=1\t1000\t"))
	require.Contains(t, text, "BenchmarkReplay/trace=x/impl=quarry/threads=1\t1000\t50.000 ns/op\t26214400 peak-RSS-B\t15728640 added-RSS-B\t1.250 RSS/live\t3 GCs\t2.0 GC-CPU-%\t0.500 allocs/op\n")
}

func TestFiles(t *testing.T) {
	paths, err := sample().WriteFiles(t.TempDir())
	require.NoError(t, err)
	var names []string
	for _, path := range paths {
		names = append(names, filepath.Base(path))
	}
	require.Equal(t, []string{"tables.md", "headline.svg", "calls.svg", "trace-time.svg", "trace-footprint.svg"}, names)

	texts := func(path string) []string {
		data, err := os.ReadFile(path)
		require.NoError(t, err)
		var svg struct {
			Text []string `xml:"text"`
		}
		require.NoError(t, xml.Unmarshal(data, &svg))
		return svg.Text
	}
	require.Subset(t, texts(paths[1]), []string{"quarry", "10.0 ns", "make", "9.00 µs"})
	require.Subset(t, texts(paths[4]), []string{"<a & b>", "1.25×"})
}

func TestOnlyAPeersBarIsEverCut(t *testing.T) {
	p := panel{bars: []bar{{value: 1}, {value: 2}, {value: 100}}}
	require.InDelta(t, 2.4, p.fullScale(), 1e-9)
	p.bars[2].role = cell.Subject
	require.InDelta(t, 100, p.fullScale(), 1e-9)
}

func TestUnits(t *testing.T) {
	for nanos, want := range map[float64]string{4.567: "4.57 ns", 99.97: "100 ns", 999.7: "1.00 µs", 25e6: "25.0 ms", 2e12: "2000 s"} {
		require.Equal(t, want, formatTime(nanos))
	}
	require.Equal(t, "0.0026×", formatRatio(0.00259))
	require.Equal(t, "1.50 GiB", Bytes(3<<29))
}
