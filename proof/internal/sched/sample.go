package sched

import (
	"fmt"
	"math/rand/v2"

	"github.com/quarry-alloc/quarry/internal/base/hook"
)

// Sample runs a scenario under n random schedules, until one fails, and returns
// how many it ran. It ignores rules.Bound.
func Sample(scenario Scenario, rules Rules, seed uint64, n int) (runs int, err error) {
	seeds := rand.New(rand.NewPCG(seed, 0))
	for ; runs < n && err == nil; runs++ {
		err = sampleOne(scenario, rules, seeds.Uint64())
	}
	return runs, err
}

func sampleOne(scenario Scenario, rules Rules, seed uint64) error {
	d := &dice{rng: rand.New(rand.NewPCG(seed, 0))}
	for i := range d.stride {
		d.stride[i] = 2 << d.rng.IntN(9)
	}
	// The engine's own long odds always come up, unless a run is random.
	hook.OneIn = func(int) bool { return d.rng.IntN(2) == 0 }
	defer func() { hook.OneIn = nil }()
	if err := execute(scenario, rules, d, seed).err; err != nil {
		return &Failure{fmt.Sprintf("%s,%d", seedPrefix, seed), err}
	}
	return nil
}

// dice decides at random. Workers differ widely in how long they run between
// switches, because many races need one to stall while another does a lot.
type dice struct {
	rng    *rand.Rand
	stride [8]int
	count  int
}

func (d *dice) made() int { return d.count }

func (d *dice) decide(c decision) int {
	d.count++
	var oneIn int
	switch c.kind {
	case handOver:
		return d.rng.IntN(c.options)
	case beforeStep, afterStep:
		oneIn = d.stride[c.worker%len(d.stride)]
	case migrate:
		oneIn = 8
	case failCall:
		oneIn = 16
	case stop:
		oneIn = 2048
	}
	if d.rng.IntN(oneIn) != 0 {
		return 0
	}
	return 1 + d.rng.IntN(c.options-1)
}
