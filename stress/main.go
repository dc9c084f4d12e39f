// Stress hammers a Quarry heap from many goroutines and checks every byte and
// every answer that it gets back.
//
//	go run ./stress -duration 20s
//
// A run is a cycle of phases, each with its own mix of sizes. In a phase the
// workers allocate, resize and free blocks, pass them to each other and make
// calls that the heap must refuse, while another goroutine changes GOMAXPROCS,
// calls Release and reads the statistics. Each block is stamped up to its cap
// with a pattern of its own, which is verified before the block is resized or
// freed. Between phases nothing runs, so the heap's accounts must match the
// workers' to the byte.
//
// With -subject cache or -subject reclaim, the workers instead read and replace
// values that they all share. Each value is checked whole, and must be no older
// than the last write that had returned.
//
// The seed fixes the phases and each worker's random numbers, but not the order
// in which the workers run.
//
// The exit status is 0 if the heap made no fault, 1 if it made one, and 2 if the
// run could not start.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/cache"
	"github.com/quarry-alloc/quarry/reclaim"
)

func main() {
	// The first signal ends the run early, with its closing checks. A second kills it.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	os.Exit(command(ctx, os.Args[1:], openHeap, os.Stdout, os.Stderr))
}

// heap is what a run needs of a [quarry.Heap]. Tests supply broken ones.
type heap interface {
	quarry.Allocator
	AllocBatch(blocks [][]byte, size, align int) error
	FreeBatch(blocks [][]byte)
	Stats() quarry.Stats
	ClassStats() []quarry.ClassStats
	Release() int64
	SetLimit(bytes int64) error
	Relocate(b []byte) ([]byte, bool)
	UsableSize(b []byte) int
	WriteProfile(io.Writer) error
	Close() error
}

func openHeap(cfg quarry.Config) (heap, error) { return quarry.NewHeap(cfg) }

// command is the whole program, and returns its exit status.
func command(ctx context.Context, args []string, open func(quarry.Config) (heap, error), stdout, stderr io.Writer) int {
	cfg, err := parseFlags(args, stderr)
	if errors.Is(err, flag.ErrHelp) {
		return 0
	}
	if err != nil {
		return 2
	}
	execute, err := prepare(cfg, open, stdout)
	if err != nil {
		fmt.Fprintln(stderr, "stress:", err)
		return 2
	}
	if err := execute(ctx); err != nil {
		fmt.Fprintf(stderr, "FAIL with -seed %d: %v\n", cfg.seed, err)
		return 1
	}
	fmt.Fprintf(stdout, "PASS with -seed %d\n", cfg.seed)
	return 0
}

// prepare opens the subject, and returns its run.
func prepare(cfg config, open func(quarry.Config) (heap, error), out io.Writer) (func(context.Context) error, error) {
	h, err := open(cfg.heap)
	if err != nil {
		return nil, err
	}
	var s sharing
	watched, _ := h.(*quarry.Heap)
	switch cfg.subject {
	case "cache": // it has a heap of its own, now that there can be one
		c, err := cache.New(cache.Config{MaxBytes: cfg.live, ProfileRate: cfg.heap.ProfileRate, HugePages: cfg.heap.HugePages})
		if err = errors.Join(err, h.Close()); err != nil {
			return nil, err
		}
		s, watched = newSharedCache(c, cfg), c.Heap()
	case "reclaim":
		s = &sharedBlocks{heap: h, domain: reclaim.New(h), live: cfg.live}
	default:
		return underWatch(cfg, watched, out, newRun(cfg, h, out).execute)
	}
	return underWatch(cfg, watched, out, func(ctx context.Context) error { return share(ctx, cfg, s, out) })
}
