package main

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/quarry-alloc/quarry/bench/internal/meter"
)

// settings tell a child process what to measure.
type settings struct {
	Contender, Records int
	Seed               uint64
}

// phase is the cost of one call: the whole process's CPU time, and so the collector's too.
type phase struct{ Nanos, Allocations float64 }

type figures struct {
	Set, Get, Mix       phase
	PeakRSS, Collection float64
}

const text = "abcdefghijklmnopqrstuvwxyz0123456789abcdefghijklmnopqrstuvwxyz"

var scores = []int32{7, 1500, 42, 90_000, 3, 250}

// recordOf returns a record with strings of 8 to 15, 16 to 31 and 6 to 13 bytes, and 2 to 5 numbers. If own
// is set, it shares no memory with another.
func recordOf(id uint64, own bool) record {
	x := id * 0x9e3779b97f4a7c15 >> 32
	r := record{
		text[x%16:][:8+x>>4%8], text[x>>7%16:][:16+x>>11%16], text[x>>15%16:][:6+x>>19%8],
		scores[:2+x>>22%4], time.Unix(1_700_000_000+int64(x>>8), 0).UTC(),
	}
	if own {
		r.Name, r.Email, r.City, r.Scores = strings.Clone(r.Name), strings.Clone(r.Email), strings.Clone(r.City), slices.Clone(r.Scores)
	}
	return r
}

// digest reads something of each field, as a caller would.
func digest(r record) int64 {
	return int64(r.Name[0]) + int64(r.Email[len(r.Email)-1]) + int64(r.City[0]) + int64(r.Scores[len(r.Scores)-1]) + r.Joined.Unix()
}

// measure fills a map. Two goroutines then replace as many records at random, read as many, and make twice as
// many calls of which a tenth are writes.
func (set settings) measure() (f figures, err error) {
	c := contenders[set.Contender]
	newStore, err := c.open(set.Records)
	if err != nil {
		return f, err
	}
	filling := newStore()
	for id := range uint64(set.Records) {
		if err := filling.set(id, recordOf(id, c.keeps)); err != nil {
			return f, err
		}
	}
	for i, p := range []struct {
		result        *phase
		calls, writes int // in ten
	}{{&f.Set, set.Records, 10}, {&f.Get, set.Records, 0}, {&f.Mix, 2 * set.Records, 1}} {
		var team errgroup.Group
		var before, after runtime.MemStats
		if p.writes == 0 {
			runtime.GC() // so that it does not pay for the writes' garbage
		}
		runtime.ReadMemStats(&before)
		start := meter.CPU()
		for g := range 2 {
			team.Go(func() error {
				return play(newStore(), rand.New(rand.NewPCG(set.Seed, uint64(2*i+g))), set.Records, p.calls/2, p.writes, c.keeps)
			})
		}
		if err := team.Wait(); err != nil {
			return f, err
		}
		p.result.Nanos = float64(meter.CPU()-start) / float64(p.calls)
		runtime.ReadMemStats(&after)
		p.result.Allocations = float64(after.Mallocs-before.Mallocs) / float64(p.calls)
	}
	_, peak := meter.RSS()
	runtime.GC() // which ends any that is under way
	start := time.Now()
	runtime.GC()
	f.PeakRSS, f.Collection = float64(peak), float64(time.Since(start))
	runtime.KeepAlive(filling)
	return f, nil
}

func play(s store, rng *rand.Rand, records, calls, writes int, own bool) error {
	for i := range calls {
		id := rng.Uint64N(uint64(records))
		if i%10 < writes {
			if err := s.set(id, recordOf(id, own)); err != nil {
				return err
			}
		} else if r, ok := s.get(id); !ok || digest(r) != digest(recordOf(id, false)) {
			return fmt.Errorf("record %d is missing or wrong", id)
		}
	}
	return nil
}
