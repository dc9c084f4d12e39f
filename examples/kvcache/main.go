// Kvcache is an HTTP cache that keeps its entries off Go's heap.
//
//	go run ./examples/kvcache
//	curl -X PUT -d world localhost:8080/cache/hello
//	curl localhost:8080/cache/hello
//
// With -store go it keeps them in plain Go maps instead, for comparison. See
// README.md for the flags and routes.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/quarry-alloc/quarry/cache"
)

func main() {
	// The first signal starts a graceful shutdown. A second kills the process.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)

	cfg, err := parseFlags(os.Args[1:], os.Stderr)
	if errors.Is(err, flag.ErrHelp) {
		return
	}
	if err != nil {
		os.Exit(2)
	}
	if err := run(ctx, cfg, os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "kvcache:", err)
		os.Exit(1)
	}
}

// run serves until ctx is done. The servers are closed before the store.
func run(ctx context.Context, cfg config, out io.Writer) (err error) {
	mem, err := openMemory(cfg)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, mem.close()) }()
	fmt.Fprintln(out, "memory:", mem.settings)

	if cfg.preload != "" {
		if err := preloadFile(ctx, mem.store, cfg.preload); err != nil {
			return fmt.Errorf("-preload %s: %w", cfg.preload, err)
		}
	}

	if cfg.snapshot != "" {
		startWarm(mem.cache, cfg.snapshot)
	}

	sites := []site{{"cache", cfg.addr, newHandler(mem.store)}}
	if cfg.debugAddr != "" {
		sites = append(sites, site{"debug", cfg.debugAddr, newDebugHandler(mem.store, mem.heap)})
	}
	err = serve(ctx, sites, out)
	if cfg.snapshot != "" && ctx.Err() != nil { // and not if it could not even listen
		err = errors.Join(err, mem.cache.SaveFile(cfg.snapshot, snapshotVersion))
	}
	return err
}

// snapshotVersion would change if the service came to mean something else by a key or a value.
const snapshotVersion = "kvcache 1"

// startWarm takes what it can from a snapshot. A bad one is no reason not to serve.
func startWarm(c *cache.Cache, path string) {
	if err := c.RestoreFile(path, snapshotVersion); err != nil && !errors.Is(err, fs.ErrNotExist) {
		slog.Warn("the snapshot could not be restored whole", "error", err, "entries", c.Len())
	}
}
