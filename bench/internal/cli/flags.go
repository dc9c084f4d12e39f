package cli

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/quarry-alloc/quarry/bench/internal/cell"
	"github.com/quarry-alloc/quarry/bench/internal/report"
	"github.com/quarry-alloc/quarry/bench/internal/workload"
)

const (
	defaultRounds = 3
	maxThreads    = 1024
)

var formats = map[string]func(*report.Report) string{
	"table":     (*report.Report).Table,
	"benchstat": (*report.Report).Benchstat,
	"markdown":  (*report.Report).Markdown,
}

// options is the command line.
type options struct {
	workloadList, allocatorList, threadList string
	traces                                  []string
	duration                                time.Duration
	rounds                                  int
	format, reportDir, cpuProfile           string

	given      map[string]bool // the flags that were set
	workloads  []workload.Workload
	contenders []cell.Contender
	threads    []int
}

func (o *options) flags() *flag.FlagSet {
	f := flag.NewFlagSet("bench", flag.ContinueOnError)
	f.SetOutput(io.Discard)
	f.StringVar(&o.workloadList, "workloads", "", "comma-separated `names`, or all (default all but bursts and surges; with -trace, replay)")
	f.StringVar(&o.allocatorList, "allocators", "", "comma-separated `names`, or all (default all but the opt-in ones)")
	f.StringVar(&o.threadList, "threads", "", "comma-separated `counts` (default 1 and all cores; 1 for grow and for a -trace; 2 and 32 for handlers and pipeline)")
	f.Func("trace", "replay this `log` of \"valgrind --trace-malloc=yes\", or each in a folder; may be repeated", func(path string) error {
		o.traces = append(o.traces, path)
		return nil
	})
	f.DurationVar(&o.duration, "duration", 150*time.Millisecond, "how long to time a cell for; grow and the workloads after it do fixed work")
	f.IntVar(&o.rounds, "rounds", defaultRounds, "measure each cell `n` times; unless this is given, large, grow and those after newheap are measured once")
	f.StringVar(&o.format, "format", "table", "`name` of the output format: table, benchstat or markdown")
	f.StringVar(&o.reportDir, "report", "", "also write SVG charts and Markdown tables into this `folder`")
	f.StringVar(&o.cpuProfile, "cpuprofile", "", "write a CPU profile of the one selected cell to this `file`")
	return f
}

func (p Program) parse(args []string) (*options, error) {
	o := &options{given: map[string]bool{}}
	f := o.flags()
	if err := f.Parse(args); err != nil {
		return nil, err
	}
	f.Visit(func(set *flag.Flag) { o.given[set.Name] = true })
	switch {
	case f.NArg() > 0:
		return nil, fmt.Errorf("unexpected argument %q: lists take commas, and each trace takes its own -trace", f.Arg(0))
	case o.duration <= 0:
		return nil, fmt.Errorf("-duration %v: must be above zero", o.duration)
	case o.rounds < 1:
		return nil, fmt.Errorf("-rounds %d: must be at least 1", o.rounds)
	case formats[o.format] == nil:
		return nil, fmt.Errorf("-format %q: choose table, benchstat or markdown", o.format)
	}
	if err := errors.Join(o.pickWorkloads(), o.pickContenders(p.Contenders), o.pickThreads()); err != nil {
		return nil, err
	}
	return o, o.checkProfile()
}

func (o *options) pickWorkloads() (err error) {
	if !o.given["workloads"] {
		o.workloadList = "all"
		if len(o.traces) > 0 {
			o.workloadList = "replay"
		}
	}
	o.workloads, err = pick("-workloads", o.workloadList, workload.All(), func(w workload.Workload) string { return w.Name })
	if !o.given["workloads"] { // these sleep for longer than all the rest take
		o.workloads = slices.DeleteFunc(o.workloads, func(w workload.Workload) bool { return w.Pattern == workload.Bursty })
	}
	replays := slices.ContainsFunc(o.workloads, func(w workload.Workload) bool { return w.Pattern == workload.Replay })
	if err == nil && len(o.traces) > 0 && !replays {
		return errors.New("-trace needs replay among the -workloads")
	}
	return err
}

func (o *options) pickContenders(all []cell.Contender) (err error) {
	if !o.given["allocators"] {
		o.contenders = slices.DeleteFunc(slices.Clone(all), func(c cell.Contender) bool { return c.OptIn })
		return nil
	}
	o.contenders, err = pick("-allocators", o.allocatorList, all, func(c cell.Contender) string { return c.Name })
	return err
}

// pick returns the items that list names, in the order of all.
func pick[T any](flagName, list string, all []T, nameOf func(T) string) ([]T, error) {
	var names []string
	for _, item := range all {
		names = append(names, nameOf(item))
	}
	wanted := map[string]bool{}
	for name := range strings.SplitSeq(list, ",") {
		if name = strings.TrimSpace(name); name != "all" && !slices.Contains(names, name) {
			return nil, fmt.Errorf("%s: unknown name %q; choose from %s, or all", flagName, name, strings.Join(names, ", "))
		}
		wanted[name] = true
	}
	return slices.DeleteFunc(slices.Clone(all), func(item T) bool { return !wanted["all"] && !wanted[nameOf(item)] }), nil
}

func (o *options) pickThreads() error {
	if !o.given["threads"] {
		o.threadList = "1,all"
	}
	for field := range strings.SplitSeq(o.threadList, ",") {
		field = strings.TrimSpace(field)
		n, err := strconv.Atoi(field)
		if field == "all" {
			n, err = min(runtime.GOMAXPROCS(0), maxThreads), nil
		}
		if err != nil || n < 1 || n > maxThreads {
			return fmt.Errorf("-threads: %q is neither a number from 1 to %d nor all", field, maxThreads)
		}
		o.threads = append(o.threads, n)
	}
	slices.Sort(o.threads)
	o.threads = slices.Compact(o.threads)
	return nil
}

// checkProfile narrows the defaults to one cell, if a profile is wanted.
func (o *options) checkProfile() error {
	if o.cpuProfile == "" {
		return nil
	}
	if !o.given["allocators"] {
		o.contenders = o.contenders[:1]
	}
	if !o.given["threads"] {
		o.threads, o.given["threads"] = o.threads[:1], true
	}
	if !o.given["rounds"] {
		o.rounds = 1
	}
	if len(o.workloads) > 1 || len(o.contenders) > 1 || len(o.threads) > 1 || o.rounds > 1 {
		return errProfileOne
	}
	if o.contenders[0].Open == nil {
		return fmt.Errorf("-cpuprofile: %s does not run in Go", o.contenders[0].Name)
	}
	return nil
}

var errProfileOne = errors.New("-cpuprofile covers one cell: pick one workload or trace, one allocator, one thread count and one round")

func (p Program) usage() string {
	var out strings.Builder
	fmt.Fprintf(&out, "usage: %s [flags]\n\nTimes Quarry beside other allocators, each cell in a process of its own.\n\nFlags:\n", p.Command)
	f := new(options).flags()
	f.SetOutput(&out)
	f.PrintDefaults()
	out.WriteString("\nWorkloads:\n")
	for _, w := range workload.All() {
		fmt.Fprintf(&out, "  %-16s %s\n", w.Name, w.About)
	}
	out.WriteString("\nAllocators:\n")
	for _, c := range p.Contenders {
		if c.OptIn {
			c.About += " (opt-in)"
		}
		fmt.Fprintf(&out, "  %-21s %s\n", c.Name, c.About)
	}
	out.WriteString(`
See also:
  go run -C bench/peers .    adds third-party Go allocators and C ones
  go run ./bench/service     an HTTP cache under load, on Quarry and on Go's maps
docs/internals/benchmarks.md has the method.
`)
	return out.String()
}
