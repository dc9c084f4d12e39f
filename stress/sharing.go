package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"runtime"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/quarry-alloc/quarry"
)

// A sharing is something that the workers of a run use all at once: a cache, or blocks under
// a domain.
type sharing interface {
	// step makes one call, or a few. Values are of up to most bytes.
	step(worker int, rng *rand.Rand, most int)
	// watch checks what must hold at any moment, and returns the heap's figures.
	watch() quarry.Stats
	// finish checks that everything comes back, and closes.
	finish(patience time.Duration)
}

// phaseSteps is the length of a phase for each MiB of -phase-mib.
const phaseSteps = 1000

// share takes s through cycles of phases, each with its own sizes, and returns the first fault.
func share(ctx context.Context, cfg config, s sharing, out io.Writer) error {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	ctx, cancel := context.WithTimeout(ctx, cfg.duration)
	defer cancel()
	fmt.Fprintf(out, "seed %d, %d workers on %s, %v, at most %d MiB\n", cfg.seed, cfg.workers, cfg.subject, cfg.duration, cfg.live/mib)
	r := &run{cfg: cfg, footprint: footprint{start: time.Now(), duration: cfg.duration}}
	r.meddler.rng = rand.New(rand.NewPCG(^cfg.seed, 0))
	context.AfterFunc(ctx, func() { r.stop.Store(true) })

	var steps atomic.Int64
	// The largest values are smaller among many workers, whose reads could hold all the memory.
	sizes := []int{64, 256, 8 * kib, 1000, 100 * kib, int(min(cfg.live/int64(max(8, cfg.workers/2)), 8*mib))}
	for phase := 0; ctx.Err() == nil && (cfg.cycles == 0 || phase < cfg.cycles*len(sizes)); phase++ {
		most := min(sizes[phase%len(sizes)], sizes[len(sizes)-1])
		each := max(cfg.phaseWork/mib*phaseSteps/int64(cfg.workers*(1+most/(4*kib))), 8)
		err := r.watch(func() error {
			var team errgroup.Group
			for worker := range cfg.workers {
				team.Go(r.stopOnFault(func() {
					rng, n := rand.New(rand.NewPCG(cfg.seed, uint64(phase*cfg.workers+worker))), int64(0)
					for ; n < each && !r.stop.Load(); n++ {
						s.step(worker, rng, most)
					}
					steps.Add(n)
				}))
			}
			return r.meddleWith(s, team.Wait)
		})
		if err != nil {
			return fmt.Errorf("after %v, with values of up to %d bytes: %w", r.elapsed(), most, err)
		}
	}
	err := r.watch(func() error { return guard(func() { s.finish(cfg.patience) }) })
	if err == nil {
		r.footprint.print(out)
		fmt.Fprintf(out, "\n%d steps in %v\n", steps.Load(), r.elapsed())
	}
	return err
}

// meddleWith watches s, and changes GOMAXPROCS, until wait returns.
func (r *run) meddleWith(s sharing, wait func() error) error {
	done := make(chan error, 1)
	go func() { done <- wait() }()
	for {
		if err := r.stopOnFault(func() { r.footprint.record(s.watch()) })(); err != nil {
			return errors.Join(err, <-done)
		}
		if r.meddler.rng.IntN(20) == 0 {
			r.meddler.changeProcs()
		}
		select {
		case err := <-done:
			return err
		case <-time.After(5 * time.Millisecond):
		}
	}
}

// eventually fails unless left returns 0 in time.
func eventually(patience time.Duration, what string, left func() int64) {
	for deadline := time.Now().Add(patience); left() != 0; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			fail(stranded, "%d %s after %v with no call", left(), what, patience)
		}
	}
}

// A label starts a shared value, and decides the rest of it.
type label struct{ owner, version, length uint64 }

const labelSize = 24

// write fills b, whose length is a multiple of 8.
func (l label) write(b []byte) {
	for i := 0; i < len(b); i += 8 {
		binary.LittleEndian.PutUint64(b[i:], l.word(i/8))
	}
}

func (l label) word(i int) uint64 {
	if i < labelSize/8 {
		return [...]uint64{l.owner, l.version, l.length}[i]
	}
	return (l.owner<<32 + l.version + uint64(i)) * 0x9e3779b97f4a7c15
}

func labelledLength(rng *rand.Rand, most int) int { return spread(rng, labelSize, most) &^ 7 }

// readLabel returns the label of a value that must be whole, and must be the owner's.
func readLabel(b []byte, owner int) label {
	if len(b) < labelSize {
		fail(corrupted, "the value of %d has only %d bytes", owner, len(b))
	}
	l := label{uint64(owner), binary.LittleEndian.Uint64(b[8:]), uint64(len(b))}
	for i := 0; i < len(b); i += 8 {
		if binary.LittleEndian.Uint64(b[i:]) != l.word(i/8) {
			fail(corrupted, "the value of %d, of %d bytes, is wrong at byte %d", owner, len(b), i)
		}
	}
	return l
}

// holdAndRead reads a value twice, and now and then takes long over it.
func holdAndRead(b []byte, owner int, rng *rand.Rand) label {
	first := readLabel(b, owner)
	if n := rng.IntN(5000); n == 0 {
		time.Sleep(20 * time.Millisecond)
	} else if n < 100 {
		runtime.Gosched()
	}
	if second := readLabel(b, owner); second != first {
		fail(corrupted, "the value of %d changed from %+v to %+v under a reader", owner, first, second)
	}
	return first
}
