package main

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"runtime"
	"runtime/pprof"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

// A run takes one heap through the phases, and closes it if all goes well. A
// heap that has made a fault is not called again.
type run struct {
	cfg       config
	out       io.Writer
	workers   []*worker
	meddler   meddler
	auditor   auditor
	footprint footprint
	counts    counts
	stop      atomic.Bool // tells the workers to end their phase now
}

func newRun(cfg config, h heap, out io.Writer) *run {
	r := &run{
		cfg:       cfg,
		out:       out,
		workers:   newWorkers(cfg, h),
		auditor:   auditor{heap: h, limit: cfg.heap.Limit},
		footprint: footprint{start: time.Now(), duration: cfg.duration},
	}
	r.meddler = meddler{heap: h, cfg: cfg, rng: rand.New(rand.NewPCG(^cfg.seed, 0)), footprint: &r.footprint}
	return r
}

// execute returns the first fault, if there is one.
func (r *run) execute(ctx context.Context) error {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	ctx, cancel := context.WithTimeout(ctx, r.cfg.duration)
	defer cancel()
	context.AfterFunc(ctx, func() { r.stop.Store(true) })

	fmt.Fprintf(r.out, "seed %d, %d workers, %v, at most %d MiB live, heap %+v\n",
		r.cfg.seed, r.cfg.workers, r.cfg.duration, r.cfg.live/mib, r.cfg.heap)
	err := r.runCycles()
	if err == nil {
		err = r.watch(r.finish)
	}
	if err != nil {
		return fmt.Errorf("after %v and %d audits: %w", r.elapsed(), r.counts[audits], err)
	}
	return nil
}

func (r *run) runCycles() error {
	rng := rand.New(rand.NewPCG(r.cfg.seed, 0))
	var lastLine time.Duration
	for cycle := 0; r.cfg.cycles == 0 || cycle < r.cfg.cycles; cycle++ {
		for _, p := range newCycle(rng) {
			if err := r.watch(func() error { return r.runPhase(p) }); err != nil {
				return fmt.Errorf("phase %q: %w", p.name, err)
			}
			if now := r.elapsed(); now-lastLine >= r.cfg.progress {
				lastLine = now
				fmt.Fprintf(r.out, "%9v  %-9s %12d calls   MiB: in use %6s  committed %6s  RSS %6s\n", now, p.name,
					r.counts.calls(), inMiB(r.auditor.last.InUse), inMiB(r.auditor.last.Committed), rssMiB(resident()))
			}
			if r.stop.Load() {
				return nil
			}
		}
	}
	return nil
}

func (r *run) runPhase(p phase) error {
	var meddling errgroup.Group
	done := make(chan struct{})
	meddling.Go(r.stopOnFault(func() { r.meddler.runPhase(done) }))
	// A collection looks at every slice that the workers hold.
	meddling.Go(func() error { runtime.GC(); return nil })
	err := r.eachWorker(func(w *worker) { w.runPhase(p, max(1, r.cfg.phaseWork/int64(r.cfg.workers)), &r.stop) })
	close(done)
	if meddlerErr := meddling.Wait(); err == nil {
		err = meddlerErr
	}
	if err != nil {
		return err
	}
	return guard(func() {
		for _, w := range r.workers {
			w.emptyInbox()
			w.freeTwice()
		}
		r.gatherCounts()
		r.auditor.audit(r.workers, &r.counts)
	})
}

// finish frees every block, checks that nothing is left, and prints the summary.
func (r *run) finish() error {
	if err := r.eachWorker((*worker).freeAll); err != nil {
		return err
	}
	return guard(func() {
		r.gatherCounts()
		s := r.auditor.checkEmpty(&r.counts, r.cfg.patience)
		fmt.Fprintln(r.out)
		r.counts.print(r.out)
		fmt.Fprintln(r.out)
		r.footprint.print(r.out)
		fmt.Fprintf(r.out, "\n%d calls in %v. With every block freed, and after Release: %d bytes in use, %d committed\n",
			r.counts.calls(), r.elapsed(), s.InUse, s.Committed)
	})
}

// eachWorker runs f for every worker at once, and waits for them all.
func (r *run) eachWorker(f func(*worker)) error {
	var g errgroup.Group
	for _, w := range r.workers {
		g.Go(r.stopOnFault(func() { f(w) }))
	}
	return g.Wait()
}

func (r *run) stopOnFault(f func()) func() error {
	return func() error {
		err := guard(f)
		if err != nil {
			r.stop.Store(true)
		}
		return err
	}
}

// watch runs f, but gives up on it if it takes too long.
func (r *run) watch(f func() error) error {
	result := make(chan error, 1)
	go func() { result <- f() }()
	select {
	case err := <-result:
		return err
	case <-time.After(r.cfg.hang):
		r.stop.Store(true)
		var stacks strings.Builder
		_ = pprof.Lookup("goroutine").WriteTo(&stacks, 2) // a Builder takes every write
		return &fault{hung, fmt.Sprintf("not done after %v\n%s", r.cfg.hang, &stacks)}
	}
}

func (r *run) gatherCounts() {
	r.counts.absorb(&r.meddler.counts)
	for _, w := range r.workers {
		r.counts.absorb(&w.counts)
	}
}

func (r *run) elapsed() time.Duration {
	return time.Since(r.footprint.start).Round(100 * time.Millisecond)
}
