package cli

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/bench/internal/alloc"
	"github.com/quarry-alloc/quarry/bench/internal/cell"
	"github.com/quarry-alloc/quarry/bench/internal/trace"
)

var program = Program{Command: "bench", Contenders: append(Standard(),
	cell.Contender{Name: "broken", OptIn: true, Open: func() (alloc.Heap, error) { return alloc.Heap{}, errors.New("no heap today") }},
	cell.Contender{Name: "absent", OptIn: true, Prepare: func(context.Context, string) error { return errors.New("install it") }},
)}

func TestMain(m *testing.M) {
	cell.Serve(program.Contenders)
	// Under -race, each cell would sleep for a second as it exits.
	if err := os.Setenv("GORACE", "atexit_sleep_ms=0 "+os.Getenv("GORACE")); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

func run(t *testing.T, wantStatus int, line string, more ...string) (stdout, stderr string) {
	t.Helper()
	var out, log strings.Builder
	status := program.Run(t.Context(), append(strings.Fields(line), more...), &out, &log)
	require.Equal(t, wantStatus, status, "%s\n%s", line, &log)
	return out.String(), log.String()
}

func writeLog(t *testing.T, dir, name, text string) string {
	path := filepath.Join(dir, name)
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// figure returns the value before unit, on the benchstat line that has name.
func figure(t *testing.T, out, name, unit string) float64 {
	match := regexp.MustCompile(regexp.QuoteMeta(name) + `.*\t(\S+) ` + unit).FindStringSubmatch(out)
	require.NotNil(t, match, "no %s for %s in\n%s", unit, name, out)
	v, err := strconv.ParseFloat(match[1], 64)
	require.NoError(t, err)
	return v
}

func TestBadFlags(t *testing.T) {
	for line, want := range map[string]string{
		"-workloads pear":          `unknown name "pear"; choose from pair, churn`,
		"-allocators quarry,":      `-allocators: unknown name ""`,
		"-threads 0":               `-threads: "0" is neither`,
		"-threads 1,two":           `-threads: "two" is neither`,
		"-duration 0s":             "must be above zero",
		"-duration 5":              `invalid value "5" for flag -duration`,
		"-rounds 0":                "at least 1",
		"-format csv":              "choose table, benchstat or markdown",
		"-nope":                    "not defined: -nope",
		"pair":                     `unexpected argument "pair"`,
		"-trace x -workloads pair": "needs replay",
		"-cpuprofile x":            "covers one cell",
		"-cpuprofile x -workloads pair -threads 1,2": "covers one cell",
	} {
		stdout, stderr := run(t, 2, line)
		require.Empty(t, stdout)
		require.Contains(t, stderr, want, line)
	}
}

func TestHelp(t *testing.T) {
	stdout, _ := run(t, 0, "-h")
	require.Regexp(t, `(?s)-trace log.*handoff.*quarry-profiled .*\(opt-in\)`, stdout)
}

func TestDefaultPlan(t *testing.T) {
	o, err := program.parse(nil)
	require.NoError(t, err)
	o.threads = []int{1, 8}
	rows, err := o.plan(t.Context(), t.TempDir(), new(strings.Builder))
	require.NoError(t, err)
	var got []string
	for _, row := range rows {
		got = append(got, fmt.Sprintf("%s:%d×%d×%d", row.Workload.Name, row.Threads, len(row.Cells), o.roundsFor(row.Workload)))
	}
	require.Equal(t, strings.Fields(`pair:1×3×3 pair:8×3×3 churn:1×3×3 churn:8×3×3 buffers:1×3×3 buffers:8×3×3
		handoff:1×3×3 handoff:8×3×3 server:1×3×3 server:8×3×3
		handlers:2×3×3 handlers:32×3×3 handlers-small:2×3×3 handlers-small:32×3×3 handlers-medium:2×3×3 handlers-medium:32×3×3
		handlers-large:2×3×3 handlers-large:32×3×3 pipeline:2×3×3 pipeline:32×3×3 large:1×3×1 large:8×3×1 grow:1×2×1
		replay/jq-small:1×3×3 replay/jq-small:8×3×3 newheap:1×1×3 growing:8×3×1 mixed:1×3×1 sparse:1×3×1 table:1×3×1
		remake:1×3×1 shrink:1×3×1 aligned:1×3×1 survivors-5k:1×3×1 survivors-20k:1×3×1
		survivors-60k:1×3×1 stragglers:1×3×1`), got)
}

func TestRun(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new")
	stdout, stderr := run(t, 0, "-workloads pair,newheap -threads 1,2 -rounds 2 -duration 1ms -format benchstat -report", dir)
	require.Equal(t, 2*(2*3+1), strings.Count(stdout, "\nBenchmark"))
	require.InDelta(t, 1, figure(t, stdout, "Pair/impl=make/threads=1", "allocs/op"), 0.02)
	require.InDelta(t, 0, figure(t, stdout, "Pair/impl=quarry/threads=2", "allocs/op"), 0.02)
	require.Contains(t, stderr, "round 2: pair, 2 threads")
	require.FileExists(t, filepath.Join(dir, "headline.svg"))
}

func TestOthersGoOnWhenAnAllocatorFailsOrIsMissing(t *testing.T) {
	stdout, stderr := run(t, 1, "-workloads pair -threads 1 -duration 1ms -allocators pool,broken,absent")
	require.Regexp(t, `pool +[\d.]+ .?s`, stdout)
	require.Regexp(t, `broken +failed`, stdout)
	require.Contains(t, stderr, "skipping absent: install it\n")
	require.Equal(t, 1, strings.Count(stderr, "broken failed on pair, 1 thread: no heap today\n"))

	_, stderr = run(t, 1, "-workloads newheap -allocators make")
	require.Contains(t, stderr, "nothing to measure")
}

func TestInterrupt(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	var stdout, stderr strings.Builder
	require.Equal(t, 1, program.Run(ctx, []string{"-workloads", "pair"}, &stdout, &stderr))
	require.Contains(t, stderr.String(), "interrupted")
	require.NotContains(t, stdout.String(), "failed")
}

func TestProfile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "cpu.prof")
	run(t, 0, "-workloads pair -duration 1ms -cpuprofile", path)
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	require.True(t, bytes.HasPrefix(data, []byte("\x1f\x8b")), "a profile is gzipped")
}

func TestTraceArguments(t *testing.T) {
	dir := t.TempDir()
	_, stderr := run(t, 1, "-trace", dir)
	require.Contains(t, stderr, "holds no files")
	_, stderr = run(t, 1, "-trace", filepath.Join(dir, "gone"))
	require.Contains(t, stderr, "gone")

	path := writeLog(t, dir, "my app.log", "--1-- malloc(8) = 0x10\n--2-- free(0x10)\n")
	stdout, stderr := run(t, 0, "-allocators pool -rounds 1 -trace", dir, "-trace", path)
	require.Regexp(t, `(?s)replay/my_app .*replay/my_app\.2 `, stdout)
	require.NotContains(t, stdout, "churn")
	require.Contains(t, stderr, "replaying the busiest, pid 1")

	path = writeLog(t, dir, "bad.log", "hello\n--1-- malloc(x) = 0x10\n")
	_, stderr = run(t, 1, "-trace", path)
	require.Contains(t, stderr, path+": line 2: malformed call of malloc")
}

// The list of calls is as large as the live blocks here, so counting it would
// double the figure.
func TestFootprintLeavesOutTheHarness(t *testing.T) {
	if runtime.GOOS != "linux" || raceEnabled {
		t.Skip("needs an exact RSS, with no shadow memory in it")
	}
	const live = 8 << 20
	log := fmt.Sprintf("--1-- malloc(%d) = 0x10\n", live) + strings.Repeat("--1-- malloc(8) = 0x20\n--1-- free(0x20)\n", live/32)
	stdout, _ := run(t, 0, "-allocators pool -rounds 1 -format benchstat -trace", writeLog(t, t.TempDir(), "big", log))
	require.InDelta(t, 1.2, figure(t, stdout, "impl=pool", "RSS/live"), 0.5)
}

func TestDefaultTrace(t *testing.T) {
	require.Less(t, len(defaultTrace), 1_000_000)
	log, err := trace.Read(bytes.NewReader(defaultTrace))
	require.NoError(t, err)
	require.Greater(t, len(log.Ops), 100_000)
	require.Empty(t, caveats(log))
}
