//go:build quarryhooks

package sched_test

import (
	"errors"
	"fmt"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/hook"
	"github.com/quarry-alloc/quarry/internal/testutil"
	"github.com/quarry-alloc/quarry/percpu"
	"github.com/quarry-alloc/quarry/proof/internal/sched"
)

// counting has a worker on each of ps call add, which must leave a count of 1 each.
func counting(add func(*atom.Count), ps ...int) sched.Scenario {
	return func(r *sched.Run) {
		count := new(atom.Count)
		var team []sched.Worker
		for _, p := range ps {
			team = append(team, sched.Worker{P: p, Do: func() { add(count) }})
		}
		r.Concurrently(team...)
		if r.Resume(); count.Load() != int64(len(ps)) {
			r.Failf("lost update")
		}
	}
}

func racyAdd(c *atom.Count) { c.Store(c.Load() + 1) }

func pinnedAdd(c *atom.Count) {
	percpu.Pin()
	racyAdd(c)
	percpu.Unpin()
}

func explore(scenario sched.Scenario, rules sched.Rules) error {
	_, err := sched.Explore(scenario, rules)
	return err
}

func TestALostUpdateIsFoundAndReplays(t *testing.T) {
	scenario, rules := counting(racyAdd, 0, 1), sched.Rules{Bound: 1}
	require.NoError(t, explore(scenario, sched.Rules{}))
	_, sampled := sched.Sample(scenario, rules, testutil.Seed(t), 10_000)
	for _, err := range []error{explore(scenario, rules), sampled} {
		failure, ok := errors.AsType[*sched.Failure](err)
		require.True(t, ok)
		require.EqualError(t, sched.Replay(scenario, rules, failure.Schedule), err.Error())
	}
	require.NoError(t, sched.Replay(scenario, rules, "at"))
	for _, bad := range []string{"", "seed,x", "at,1", "at,99:1", "at,0:9"} {
		require.ErrorContains(t, sched.Replay(scenario, rules, bad), "schedule")
	}
}

func TestAPinExcludesOnlyItsOwnP(t *testing.T) {
	require.NoError(t, explore(counting(pinnedAdd, 0, 0, 0), sched.Rules{Bound: 3}))
	require.Error(t, explore(counting(pinnedAdd, 0, 1), sched.Rules{Bound: 1}))
	require.Error(t, explore(counting(pinnedAdd, 0, 0), sched.Rules{Bound: 2, Migrate: 2}))
}

func TestALockIsNotProgress(t *testing.T) {
	locked := func(c *atom.Count) {
		for old := c.Load(); old < 0 || !c.CAS(old, ^old); {
			old = c.Load()
		}
		c.Store(^c.Load() + 1)
	}
	require.ErrorContains(t, explore(counting(locked, 0, 1), sched.Rules{Stop: true}), "no progress")
	lockFree := func(c *atom.Count) { c.AddWithin(1, 10) }
	require.NoError(t, explore(counting(lockFree, 0, 1), sched.Rules{Stop: true, Bound: 2}))
}

func TestAFlagNeedsABarrier(t *testing.T) {
	dekker := func(barrier bool) sched.Scenario {
		return func(r *sched.Run) {
			busy, gate, inside := new(atom.Flag), new(atom.Word), 0
			r.Unfenced = func(word unsafe.Pointer) bool { return word == unsafe.Pointer(busy) }
			r.Concurrently(sched.Worker{Do: func() {
				if busy.Raise(); gate.Load() == 0 {
					inside++
				}
			}}, sched.Worker{P: 1, Do: func() {
				if gate.Store(1); barrier {
					hook.Fail("barrier")
				}
				if !busy.Raised() {
					inside++
				}
			}})
			if inside == 2 {
				r.Failf("both got in")
			}
		}
	}
	require.NoError(t, explore(dekker(true), sched.Rules{Bound: 4, Split: true}))
	require.Error(t, explore(dekker(false), sched.Rules{Bound: 4, Split: true}))
}

// Random programs, whose later steps depend on what they have read, must reach the
// same outcomes with pruning as without.
func TestPruningLosesNoOutcome(t *testing.T) {
	rng := testutil.Rand(t)
	var total [2]int
	for range 60 {
		var programs [3][4]uint64
		for i := range 12 {
			programs[i/4][i%4] = rng.Uint64N(1 << 20)
		}
		outcomes := [2]map[string]bool{{}, {}}
		bound := 1 + rng.IntN(2)
		for i, split := range []bool{false, true} {
			runs, err := sched.Explore(func(r *sched.Run) { outcomes[i][interpret(r, programs)] = true }, sched.Rules{Bound: bound, Split: split})
			require.NoError(t, err)
			total[i] += runs
		}
		require.Equal(t, outcomes[1], outcomes[0])
	}
	require.Less(t, total[0], total[1]/2)
}

// interpret returns what each program read, and the final state.
func interpret(r *sched.Run, programs [3][4]uint64) string {
	words := make([]atom.Word, 5)
	var seen [3]uint64
	var team []sched.Worker
	for i, program := range programs {
		team = append(team, sched.Worker{P: i, Do: func() {
			for _, op := range program {
				if word := &words[(op/2+seen[i])%5]; op%2 == 0 {
					seen[i] = seen[i]*31 + word.Load()
				} else {
					word.Store(op + seen[i])
				}
			}
		}})
	}
	r.Concurrently(team...)
	return fmt.Sprint(seen, words)
}
