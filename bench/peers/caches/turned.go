package main

import (
	"runtime"
	"time"
)

// writeNew writes small values under new keys, from first on, and returns the next.
func writeNew(c client, first id, bytes int64) (id, error) {
	k, n := new(key), first
	for ; bytes > 0; n++ {
		value := small.value(n)
		if err := c.write(k.set(n), value); err != nil {
			return n, err
		}
		if bytes -= int64(keyLen + len(value)); n%settleEvery == 0 {
			c.settle()
		}
	}
	c.settle()
	return n, nil
}

type turnedCall string

const (
	missFilling turnedCall = "a miss, before any eviction"
	missFull    turnedCall = "a miss, after five turnovers"
	writeFull   turnedCall = "a new key, after five turnovers"
)

// turned times one kind of call on keys that the cache has never seen.
type turned struct {
	budget int64
	call   turnedCall
}

func (w turned) run(c contender, set settings) (f figures, err error) {
	newClient, err := c.open(w.budget, int(w.budget/meanPayload))
	if err != nil {
		return f, err
	}
	user, before := newClient(), 5*w.budget
	if w.call == missFilling {
		before = w.budget * 3 / 4
	}
	next, err := writeNew(user, 0, before)
	runtime.GC()
	var elapsed time.Duration
	var keys [4096]key
	calls, hits := 0, 0
	for ; elapsed < set.Duration && err == nil; next += id(len(keys)) {
		for i := range keys {
			keys[i].set(next + id(i))
		}
		start := time.Now()
		for i := 0; i < len(keys) && err == nil; i++ {
			if w.call != writeFull {
				hits += min(user.read(keys[i].text()), 1)
			} else if err = user.write(keys[i].text(), small.value(next+id(i))); i%settleEvery == 0 {
				user.settle() // or a cache that queues its writes would drop them
			}
		}
		elapsed, calls = elapsed+time.Since(start), calls+len(keys)
	}
	return figures{Nanos: float64(elapsed) / float64(calls), Hits: 100 * float64(hits) / float64(calls), PeakRSS: peakRSS()}, err
}
