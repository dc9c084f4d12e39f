// Caches compares package cache with fastcache, freecache, otter and ristretto.
//
//	go run -C bench/peers ./caches
//
// Each figure is the median of several rounds. In each round every cache runs every
// workload, in turn and in a new process. RSS is measured only on Linux.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/quarry-alloc/quarry/bench/internal/report"
	"github.com/quarry-alloc/quarry/internal/testutil/subprocess"
)

// settings tell a child process what to measure.
type settings struct {
	Workload, Contender int
	Shrink              int
	Seed                uint64
	Duration            time.Duration
}

func main() {
	subprocess.Serve(settings.measure)
	if err := run(os.Args[1:], 1, os.Stdout, os.Stderr); err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "caches:", err)
		os.Exit(1)
	}
}

func (set settings) measure() (figures, error) {
	return workloads(set.Shrink)[set.Workload].run(contenders[set.Contender], set)
}

// choose returns the positions of the items that a list of names selects.
func choose[T any](flagName, list string, items []T, name func(T) string) (chosen []int, err error) {
	names := strings.Split(list, ",")
	for _, n := range names {
		if !slices.ContainsFunc(items, func(item T) bool { return name(item) == n }) {
			return nil, fmt.Errorf("-%s has %q, which is not one of the choices; see -h", flagName, n)
		}
	}
	for i, item := range items {
		if slices.Contains(names, name(item)) {
			chosen = append(chosen, i)
		}
	}
	return chosen, nil
}

func run(args []string, shrink int, stdout, stderr io.Writer) error {
	var names []string
	for _, c := range contenders {
		names = append(names, c.name)
	}
	flags := flag.NewFlagSet("caches", flag.ContinueOnError)
	flags.SetOutput(stderr)
	groups := flags.String("workloads", "speed,full,snapshot,memory,hits", "the groups of workloads to run")
	caches := flags.String("caches", strings.Join(names, ","), "the caches to run")
	rounds := flags.Int("rounds", 3, "how many times to measure each")
	duration := flags.Duration("time", time.Second, "how long each speed is measured for")
	chart := flags.String("chart", "", "write a chart to this SVG `file`")
	if err := flags.Parse(args); err != nil {
		return err
	}
	all := workloads(shrink)
	loads, errLoads := choose("workloads", *groups, all, func(w workload) string { return w.group })
	rivals, errRivals := choose("caches", *caches, contenders, func(c contender) string { return c.name })
	switch err := errors.Join(errLoads, errRivals); {
	case err != nil:
		return err
	case flags.NArg() > 0:
		return fmt.Errorf("unexpected argument %q", flags.Arg(0))
	case *rounds < 1 || *duration <= 0:
		return errors.New("-rounds and -time must be positive")
	case len(rivals) == 1 && !slices.ContainsFunc(loads, func(w int) bool { return runs(names[rivals[0]], all[w]) }):
		return fmt.Errorf("-caches: %s runs none of those workloads", names[rivals[0]])
	case *chart != "" && (rivals[0] != 0 || !slices.ContainsFunc(loads, func(w int) bool { return all[w].group == "speed" || all[w].group == "memory" })):
		return errors.New("-chart needs the cache quarry, and the workloads speed or memory")
	}

	var r results
	for _, c := range rivals {
		r.contenders = append(r.contenders, names[c])
	}
	for _, w := range loads {
		r.workloads, r.rounds = append(r.workloads, all[w]), append(r.rounds, make([][]figures, len(rivals)))
	}
	for round := range *rounds {
		fmt.Fprintf(stderr, "round %d of %d\n", round+1, *rounds)
		for i, w := range loads {
			for turn := range rivals {
				j := (turn + round) % len(rivals)
				if !runs(names[rivals[j]], all[w]) {
					continue
				}
				f, _, err := subprocess.Run[figures](settings{w, rivals[j], shrink, uint64(round + 1), *duration}, stderr)
				if err != nil {
					return fmt.Errorf("%s on %s: %w", names[rivals[j]], all[w].name, err)
				}
				r.rounds[i][j] = append(r.rounds[i][j], f)
			}
		}
	}
	machine := report.ThisMachine()
	fmt.Fprintf(stdout, "%s\n%s", machine, r.markdown())
	if *chart == "" {
		return nil
	}
	return os.WriteFile(*chart, []byte(r.panels().SVG("Byte caches: time and memory", machine)), 0o644)
}
