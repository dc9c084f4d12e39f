// Service measures examples/kvcache with its entries in Quarry and in Go maps.
//
//	go run ./bench/service
//
// In each round it starts a server for each store on loopback, fills it, and
// drives reads and writes of uniformly random keys from this process. Each
// connection sends its next request when it has the last answer, and every
// answer is verified. A stall therefore delays only one request per connection,
// and the percentiles understate what clients that do not wait would see.
//
// A large Go heap is collected seldom, so a fixed time would catch two
// collections in one round and three in the next. Instead a measurement begins
// as one collection ends and ends with a later one.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"syscall"
	"time"
)

func main() {
	cfg, err := parseFlags(os.Args[1:], os.Stderr)
	if errors.Is(err, flag.ErrHelp) {
		return
	}
	if err != nil {
		os.Exit(2)
	}
	// The client takes as little as it can from the server beside it.
	runtime.GOMAXPROCS(max(1, runtime.GOMAXPROCS(0)/2))

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err = run(ctx, cfg, os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "service:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, cfg config, out io.Writer) error {
	dir, err := os.MkdirTemp("", "quarry-service-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	binary, err := buildServer(ctx, dir)
	if err != nil {
		return err
	}

	fmt.Fprintf(out, "%d entries of %d to %d B; %d connections, %d%% writes; seed %d\n",
		cfg.entries, minValue, maxValue, cfg.conns, cfg.writePercent, cfg.seed)
	fmt.Fprintf(out, "%s %s/%s, %d CPUs for server and client, the client on %d\n\n",
		runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), runtime.GOMAXPROCS(0))

	contenders := []*contender{{store: "go", gogc: cfg.goGOGC}, {store: "quarry", gogc: cfg.quarryGOGC}}
	if cfg.watchCost {
		contenders[0] = &contender{store: unwatched, gogc: cfg.quarryGOGC}
	}
	printHeading(out)
	for round := range cfg.rounds {
		for i := range contenders {
			// They take turns to go first, so that drift favours neither.
			c := contenders[(round+i)%len(contenders)]
			start := time.Now()
			res, err := measure(ctx, cfg, binary, c)
			if err != nil {
				return fmt.Errorf("round %d, %s store, after %v: %w", round+1, c.store, time.Since(start).Round(time.Second), err)
			}
			c.results = append(c.results, res)
			printRow(out, fmt.Sprint("round ", round+1), c.store, res)
		}
	}
	printSummary(out, cfg, contenders[0], contenders[1])
	return nil
}

// unwatched names Quarry's store with no watch.
const unwatched = "unwatched"

// A contender is a store, its settings and its results so far.
type contender struct {
	store    string
	gogc     string
	settings string // as the server reports them
	results  []result
}
