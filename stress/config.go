package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/quarry-alloc/quarry"
)

const (
	kib = 1 << 10
	mib = 1 << 20
)

type config struct {
	heap      quarry.Config
	subject   string
	seed      uint64
	workers   int
	watch     int // samples for each second
	duration  time.Duration
	cycles    int
	live      int64 // most bytes in live blocks
	phaseWork int64 // bytes that the workers together write and read in a phase
	progress  time.Duration
	hang      time.Duration
	patience  time.Duration // how long an empty heap gets to give its memory back
}

// parseFlags reports any error on stderr, as well as returning it.
func parseFlags(args []string, stderr io.Writer) (config, error) {
	cfg := config{patience: 10 * time.Second}
	fs := flag.NewFlagSet("stress", flag.ContinueOnError)
	fs.SetOutput(stderr)
	fs.StringVar(&cfg.subject, "subject", "heap", "what to test: heap, cache or reclaim")
	fs.DurationVar(&cfg.duration, "duration", 20*time.Second, "how long to run")
	fs.IntVar(&cfg.cycles, "cycles", 0, "stop sooner, after this many cycles through the phases (0: never)")
	fs.Uint64Var(&cfg.seed, "seed", 0, "seed of the random choices (0: a fresh one)")
	fs.IntVar(&cfg.workers, "workers", 16, "goroutines that allocate")
	live := fs.Uint("live-mib", 512, "most MiB in live blocks; huge blocks get half, so they need 80 or more. For a cache, its MaxBytes")
	limit := fs.Uint("limit-mib", 0, "the heap's Limit in MiB, under which refusals are expected (0: none)")
	work := fs.Uint("phase-mib", 512, "length of the shortest phase, in MiB written and read")
	fs.IntVar(&cfg.heap.ProfileRate, "profile-rate", 0, "the heap's ProfileRate: mean bytes between samples (0: off)")
	fs.IntVar(&cfg.watch, "watch", 0, "have package watch sample this many blocks a second, and take a report for a fault (0: off)")
	fs.DurationVar(&cfg.heap.ReleaseAfter, "release-after", 100*time.Millisecond, "the heap's ReleaseAfter (0: its default; negative: never)")
	fs.Func("huge-pages", "the heap's HugePages `choice`: auto, never or always (default auto)", func(name string) error {
		choice := slices.Index([]string{"auto", "never", "always"}, name)
		if choice < 0 {
			return errors.New("want auto, never or always")
		}
		cfg.heap.HugePages = quarry.HugePages(choice)
		return nil
	})
	fs.DurationVar(&cfg.progress, "progress", 0, "time between progress lines (0: a tenth of the run, at most 30s)")
	fs.DurationVar(&cfg.hang, "hang", 5*time.Minute, "call it a fault if one phase takes this long")
	if err := fs.Parse(args); err != nil {
		return cfg, err
	}

	const mostMiB = 1 << 24
	var err error
	switch {
	case fs.NArg() > 0:
		err = fmt.Errorf("unexpected argument %q", fs.Arg(0))
	case !slices.Contains([]string{"heap", "cache", "reclaim"}, cfg.subject):
		err = fmt.Errorf("-subject is %q, want heap, cache or reclaim", cfg.subject)
	case cfg.duration <= 0 || cfg.hang <= 0:
		err = errors.New("-duration and -hang must be positive")
	case cfg.workers < 1 || cfg.workers > 4096:
		err = errors.New("-workers must be from 1 to 4096")
	case *live < 1 || *work < 1:
		err = errors.New("-live-mib and -phase-mib must be at least 1")
	case max(*live, *limit, *work) > mostMiB:
		err = fmt.Errorf("-live-mib, -limit-mib and -phase-mib must be at most %d", mostMiB)
	case cfg.cycles < 0 || cfg.progress < 0 || cfg.heap.ProfileRate < 0 || cfg.watch < 0:
		err = errors.New("-cycles, -progress, -profile-rate and -watch must not be negative")
	}
	if err != nil {
		fmt.Fprintln(stderr, "stress:", err)
		return cfg, err
	}

	cfg.live, cfg.heap.Limit, cfg.phaseWork = int64(*live)*mib, int64(*limit)*mib, int64(*work)*mib
	for cfg.seed == 0 {
		cfg.seed = rand.Uint64()
	}
	if cfg.progress == 0 {
		cfg.progress = min(cfg.duration/10, 30*time.Second)
	}
	return cfg, nil
}
