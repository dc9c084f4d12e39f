package main

import (
	"fmt"
	"math/bits"
	"math/rand/v2"
	"runtime"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/quarry-alloc/quarry/bench/internal/meter"
)

// figures is what one run measured. A workload sets those that it is about.
type figures struct {
	Nanos                     float64 // for each call, on each goroutine
	Hits                      float64 // percent of reads
	PeakRSS                   float64 // of the whole process
	Payload                   float64 // the keys and values that were kept
	P9999                     float64 // nanoseconds
	Slowest                   float64
	Save, SaveSynced, Restore float64 // nanoseconds
	File                      float64 // bytes
	HarnessB                  float64 // what the workload's own tables add to PeakRSS
}

// A workload runs in a process of its own.
type workload struct {
	group, name, note string
	run               func(contender, settings) (figures, error)
}

const mib = 1 << 20

// workloads returns them all, with sizes divided by shrink.
func workloads(shrink int) (all []workload) {
	for _, size := range []struct {
		name    string
		entries int
	}{{"1M", 1_000_000}, {"16K", 16_000}} {
		for _, reads := range []int{100, 90} {
			all = append(all, workload{"speed", fmt.Sprintf("%s entries, %d%% reads", size.name, reads), "time for each call, on two goroutines",
				speed{size.entries / shrink, max(256*mib/int64(shrink), 32*mib), reads}.run})
		}
	}
	budget := max(256*mib/int64(shrink), 16*mib)
	for _, call := range []turnedCall{missFilling, missFull, writeFull} {
		all = append(all, workload{"full", string(call), "time for each call, on one goroutine", turned{budget, call}.run})
	}
	all = append(all, workload{"snapshot", "5M entries", "", saved{5_000_000 / shrink, max(1024*mib/int64(shrink), 64*mib)}.run},
		workload{"memory", "values of 50 to 200 B", "peak RSS for each byte kept, after three budgets' worth", overfill{budget, []sizes{small}}.run},
		workload{"memory", "then of 2 to 8 KB", "the same, after three more", overfill{budget, []sizes{small, large}}.run})
	for _, p := range patterns {
		all = append(all, workload{group: "hits", name: p.name, run: replay{max(32*mib/int64(shrink), mib), p}.run})
	}
	return all
}

func peakRSS() float64 {
	_, peak := meter.RSS()
	return float64(peak)
}

// settleEvery is how often a workload that counts what is kept lets a cache catch up.
const settleEvery = 256

// speed has two goroutines use a cache that is full and has turned over, and was then given every key.
type speed struct {
	entries int
	budget  int64
	reads   int // percent
}

// request has the key's own text, as one from a network would, and is read in order.
type request struct {
	key   key
	write uint16 // the length of the value, or 0 for a read
}

func (s speed) run(c contender, set settings) (f figures, err error) {
	const goroutines = 2
	var scripts [goroutines][]request
	for g := range scripts {
		r := rand.New(rand.NewPCG(set.Seed, uint64(g)))
		draw := zipf(r, s.entries, 0.99)
		scripts[g] = make([]request, 1<<bits.Len(uint(2*s.entries)))
		for i := range scripts[g] {
			n := draw()
			if scripts[g][i].key.set(n); r.IntN(100) >= s.reads {
				scripts[g][i].write = uint16(len(small.value(n)))
			}
		}
		f.HarnessB += float64(len(scripts[g]) * (keyLen + 2))
	}
	newClient, err := c.open(s.budget, s.entries)
	if err != nil {
		return f, err
	}
	filling, k := newClient(), new(key)
	if _, err := writeNew(filling, unseen, 2*s.budget); err != nil {
		return f, err
	}
	// In a random order, so that popular entries are not neighbours.
	for i, n := range rand.New(rand.NewPCG(set.Seed, goroutines)).Perm(s.entries) {
		if err := filling.write(k.set(id(n)), small.value(id(n))); err != nil {
			return f, err
		}
		if i%settleEvery == 0 {
			filling.settle()
		}
	}
	filling.settle()
	runtime.GC()

	var tallies [goroutines]tally
	var team errgroup.Group
	for g := range goroutines {
		team.Go(func() (err error) {
			user := newClient()
			if _, err = play(user, scripts[g], set.Duration/2); err == nil { // to warm up
				tallies[g], err = play(user, scripts[g], set.Duration)
			}
			return err
		})
	}
	err = team.Wait()
	a, b := tallies[0], tallies[1]
	f.Nanos = float64(a.time+b.time) / float64(a.calls+b.calls)
	f.Hits, f.PeakRSS = 100*float64(a.hits+b.hits)/float64(a.reads+b.reads), peakRSS()
	return f, err
}

type tally struct {
	calls, reads, hits int
	time               time.Duration
}

// play goes round a script, whose length is a power of two, for about d.
func play(c client, script []request, d time.Duration) (t tally, err error) {
	for start := time.Now(); t.time < d; t.time = time.Since(start) {
		for range 4096 {
			r := &script[t.calls&(len(script)-1)]
			if t.calls++; r.write != 0 {
				if err := c.write(r.key.text(), filler[:r.write]); err != nil {
					return t, err
				}
				continue
			}
			if t.reads++; c.read(r.key.text()) != 0 {
				t.hits++
			} else if err := c.write(r.key.text(), filler[:(small.least+small.most)/2]); err != nil {
				return t, err
			}
		}
	}
	return t, nil
}

// overfill writes three budgets' worth of new keys with each range of sizes in turn, and
// times every write of the last range.
type overfill struct {
	budget int64
	phases []sizes
}

func (o overfill) run(c contender, _ settings) (f figures, err error) {
	newClient, err := c.open(o.budget, int(o.budget/meanPayload))
	if err != nil {
		return f, err
	}
	user, k, n := newClient(), new(key), id(0)
	var times *histogram
	for _, phase := range o.phases {
		times = new(histogram)
		for written := int64(0); written < 3*o.budget; n++ {
			text, value := k.set(n), phase.value(n)
			start := time.Now()
			if err := user.write(text, value); err != nil {
				return f, err
			}
			times.add(time.Since(start))
			if written += int64(keyLen + len(value)); n%settleEvery == 0 {
				user.settle()
			}
		}
	}
	user.settle()
	f = figures{PeakRSS: peakRSS(), Nanos: times.mean(), P9999: times.quantile(0.9999), Slowest: float64(times.slowest)}
	for i := range n {
		if sum := user.read(k.set(i)); sum != 0 {
			f.Payload += float64(keyLen + sum - 2*int(filler[0]))
		}
	}
	return f, nil
}

// replay reads each key of a pattern, and writes it if that misses.
type replay struct {
	budget  int64
	pattern pattern
}

func (p replay) run(c contender, set settings) (f figures, err error) {
	entries := int(p.budget / meanPayload)
	newClient, err := c.open(p.budget, entries)
	if err != nil {
		return f, err
	}
	user, k, next := newClient(), new(key), p.pattern.start(rand.New(rand.NewPCG(set.Seed, 0)), entries)
	requests, hits := 40*entries, 0
	for i := range requests {
		n := next(i)
		if user.read(k.set(n)) != 0 {
			hits++
		} else if err := user.write(k.text(), small.value(n)); err != nil {
			return f, err
		}
		if i%settleEvery == 0 {
			user.settle()
		}
	}
	return figures{Hits: 100 * float64(hits) / float64(requests), PeakRSS: peakRSS()}, nil
}
