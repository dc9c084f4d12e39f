package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
)

const mib = 1 << 20

type config struct {
	addr, debugAddr string
	store           string
	cacheBytes      int64
	budgetBytes     int64
	profileRate     int
	watch           bool
	preload         string
	snapshot        string
}

// parseFlags reports any error on stderr, as well as returning it.
func parseFlags(args []string, stderr io.Writer) (config, error) {
	var cfg config
	fs := flag.NewFlagSet("kvcache", flag.ContinueOnError)
	fs.SetOutput(stderr)
	fs.StringVar(&cfg.addr, "addr", "127.0.0.1:8080", "address of the cache")
	fs.StringVar(&cfg.debugAddr, "debug-addr", "127.0.0.1:6060", "address of the metrics and profiles (empty: none)")
	fs.StringVar(&cfg.store, "store", "quarry", "where entries live: quarry or go")
	cacheMiB := fs.Int64("cache-mib", 256, "evict entries to stay within this many MiB")
	budgetMiB := fs.Int64("budget-mib", 0, "MiB for the whole process (0: from GOMEMLIMIT or the cgroup, if set)")
	fs.IntVar(&cfg.profileRate, "profile-rate", 512<<10, "mean bytes between samples of Quarry's heap profile (0: off)")
	fs.BoolVar(&cfg.watch, "watch", true, "sample the cache's blocks, and log any use after free")
	fs.StringVar(&cfg.preload, "preload", "", "`file` of key<TAB>value lines to load before serving (-: standard input)")
	fs.StringVar(&cfg.snapshot, "snapshot", "", "`file` to start warm from, if it exists, and to save to on SIGINT or SIGTERM")
	if err := fs.Parse(args); err != nil {
		return cfg, err
	}
	cfg.cacheBytes, cfg.budgetBytes = *cacheMiB*mib, *budgetMiB*mib

	const mostMiB = 1 << 24
	var err error
	switch {
	case fs.NArg() > 0:
		err = fmt.Errorf("unexpected argument %q", fs.Arg(0))
	case cfg.addr == "":
		err = errors.New("-addr is empty") // which would listen on every interface
	case cfg.store != "quarry" && cfg.store != "go":
		err = fmt.Errorf("-store is %q, want quarry or go", cfg.store)
	case *cacheMiB < minShard/mib || *cacheMiB > mostMiB:
		err = fmt.Errorf("-cache-mib must be from %d to %d", minShard/mib, mostMiB)
	case *budgetMiB < 0 || *budgetMiB > mostMiB:
		err = fmt.Errorf("-budget-mib must be from 0 to %d", mostMiB)
	case cfg.snapshot != "" && cfg.store != "quarry":
		err = errors.New("-snapshot needs -store quarry")
	case cfg.profileRate < 0:
		err = errors.New("-profile-rate must not be negative")
	}
	if err != nil {
		fmt.Fprintln(stderr, "kvcache:", err)
	}
	return cfg, err
}
