package main

import (
	"sync/atomic"

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// A tier is a range of sizes that the heap serves in one way.
type tier int

const (
	slabTier tier = iota
	runTier
	hugeTier
	tiers
)

func tierOf(size int) tier {
	switch {
	case size <= mem.MaxFixedSize:
		return slabTier
	case size <= mem.MaxRunSize:
		return runTier
	default:
		return hugeTier
	}
}

// An allowance holds the bytes that the workers may still make live. Each tier
// has a share of its own, or small blocks would never leave room for a huge one.
type allowance [tiers]atomic.Int64

func newAllowance(live int64) *allowance {
	var a allowance
	a[slabTier].Store(live / 4)
	a[runTier].Store(live / 4)
	a[hugeTier].Store(live / 2)
	return &a
}

// A purse is one worker's access to the allowance. It draws a float ahead of
// need: a shared counter on every call would keep the workers in step, and
// would order their calls for the race detector.
type purse struct {
	shared *allowance
	float  int64
	held   [tiers]int64
}

// afford reports whether a block of old bytes, which may be 0, can become one
// of n. If so the purse holds the price, until it next settles.
func (p *purse) afford(old, n int) bool {
	t := tierOf(n)
	if tierOf(old) == t {
		n -= old
	}
	if short := int64(n) - p.held[t]; short > 0 {
		draw := short + p.float
		if p.shared[t].Add(-draw) < 0 {
			p.shared[t].Add(draw)
			return false
		}
		p.held[t] += draw
	}
	return true
}

// settle records that a block of old bytes became one of n. Either may be 0. It
// returns to the allowance what was drawn and not needed.
func (p *purse) settle(old, n int) {
	p.held[tierOf(old)] += int64(old)
	p.held[tierOf(n)] -= int64(n)
	for t, held := range p.held {
		if held > 2*p.float {
			p.shared[t].Add(held - p.float)
			p.held[t] = p.float
		}
	}
}
