package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"strconv"
	"time"
)

type config struct {
	entries      int
	conns        int
	writePercent int
	rounds       int
	seed         uint64

	collections              int
	minDuration, maxDuration time.Duration
	maxRequests              int

	cacheMiB, budgetMiB int64
	goGOGC, quarryGOGC  string
	watchCost           bool
}

// parseFlags reports any error on stderr, as well as returning it.
func parseFlags(args []string, stderr io.Writer) (config, error) {
	var cfg config
	fs := flag.NewFlagSet("service", flag.ContinueOnError)
	fs.SetOutput(stderr)
	fs.IntVar(&cfg.entries, "entries", 5_000_000, "entries in the cache")
	fs.IntVar(&cfg.conns, "conns", 32, "connections, each with one request in flight")
	fs.IntVar(&cfg.writePercent, "writes", 20, "percentage of requests that are writes")
	fs.IntVar(&cfg.rounds, "rounds", 3, "measurements of each store")
	fs.Uint64Var(&cfg.seed, "seed", 1, "seed of the values and the requests")
	fs.IntVar(&cfg.collections, "collections", 4, "fewest collections that a measurement spans")
	fs.DurationVar(&cfg.minDuration, "duration", 20*time.Second, "shortest measurement")
	fs.DurationVar(&cfg.maxDuration, "max-duration", time.Minute, "longest measurement, whatever it has spanned")
	fs.IntVar(&cfg.maxRequests, "max-requests", 20_000_000, "most requests in a measurement")
	fs.Int64Var(&cfg.budgetMiB, "budget-mib", 0, "memory that each server may use (0: twice what the Go store holds live)")
	fs.StringVar(&cfg.goGOGC, "go-gogc", "100", "GOGC for the Go store; off collects only at the budget")
	fs.StringVar(&cfg.quarryGOGC, "quarry-gogc", "800", "GOGC for the Quarry store")
	fs.BoolVar(&cfg.watchCost, "watch-cost", false, "compare with Quarry's store under -watch=false, in place of the Go store")
	if err := fs.Parse(args); err != nil {
		return cfg, err
	}

	var err error
	switch {
	case fs.NArg() > 0:
		err = fmt.Errorf("unexpected argument %q", fs.Arg(0))
	case cfg.conns < 1 || cfg.conns > 1000:
		err = errors.New("-conns must be from 1 to 1000")
	case cfg.entries < cfg.conns || cfg.entries > maxEntries:
		err = fmt.Errorf("-entries must be from -conns to %d", maxEntries)
	case cfg.writePercent < 0 || cfg.writePercent > 100:
		err = errors.New("-writes must be from 0 to 100")
	case cfg.rounds < 1 || cfg.collections < 1:
		err = errors.New("-rounds and -collections must be at least 1")
	case cfg.minDuration <= 0 || cfg.maxDuration < cfg.minDuration:
		err = errors.New("-duration must be positive, and at most -max-duration")
	case cfg.maxRequests < cfg.conns:
		err = errors.New("-max-requests must be at least -conns")
	case cfg.budgetMiB < 0:
		err = errors.New("-budget-mib must not be negative")
	case !validGOGC(cfg.goGOGC) || !validGOGC(cfg.quarryGOGC):
		err = errors.New("-go-gogc and -quarry-gogc must each be off or a percentage")
	}
	if err != nil {
		fmt.Fprintln(stderr, "service:", err)
		return cfg, err
	}

	// An entry takes about 250 B of Go's heap. The cache has room to spare, so
	// that nothing is evicted and every read must hit. The budget is what the Go
	// store would grow to under the default GOGC.
	live := int64(cfg.entries) * 250 >> 20
	cfg.cacheMiB = live + live/8 + 4
	if cfg.budgetMiB == 0 {
		cfg.budgetMiB = max(2*live, cfg.cacheMiB*3/2+42)
	}
	return cfg, nil
}

func validGOGC(s string) bool {
	n, err := strconv.Atoi(s)
	return s == "off" || err == nil && n > 0
}
