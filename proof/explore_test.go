//go:build quarryhooks && linux

package proof

import (
	"errors"
	"fmt"
	"os"
	"testing"

	"github.com/quarry-alloc/quarry/internal/testutil"
	"github.com/quarry-alloc/quarry/proof/internal/sched"
)

// deepRun reports whether QUARRY_DEEP is set, which raises every bound.
func deepRun() bool { return os.Getenv("QUARRY_DEEP") != "" }

func byDepth(quick, deep int) int {
	if deepRun() {
		return deep
	}
	return quick
}

// explorer runs the scenarios of one top-level test, and counts their schedules.
type explorer struct {
	schedules int
	seed      uint64
}

func newSampler(t *testing.T) *explorer {
	e := newExplorer(t)
	e.seed = testutil.Seed(t)
	return e
}

func newExplorer(t *testing.T) *explorer {
	e := new(explorer)
	t.Cleanup(func() { t.Logf("%s: %d schedules in all", t.Name(), e.schedules) })
	return e
}

// exhaust runs every schedule that the rules allow.
func (e *explorer) exhaust(t *testing.T, scenario sched.Scenario, rules sched.Rules) {
	e.search(t, scenario, rules, func() (int, error) { return sched.Explore(scenario, rules) })
}

// sample runs n random schedules.
func (e *explorer) sample(t *testing.T, scenario sched.Scenario, rules sched.Rules, n int) {
	e.search(t, scenario, rules, func() (int, error) { return sched.Sample(scenario, rules, e.seed, n) })
}

// search runs only the schedule in QUARRY_SCHEDULE, if that is set.
func (e *explorer) search(t *testing.T, scenario sched.Scenario, rules sched.Rules, all func() (int, error)) {
	runs, err := 1, error(nil)
	if schedule := os.Getenv("QUARRY_SCHEDULE"); schedule != "" {
		err = sched.Replay(scenario, rules, schedule)
	} else {
		runs, err = all()
	}
	e.schedules += runs
	if failure := (*sched.Failure)(nil); errors.As(err, &failure) {
		err = fmt.Errorf("%w\nreplay with: QUARRY_SCHEDULE=%s go test -tags quarryhooks -run '^%s$' ./proof", failure.Cause, failure.Schedule, t.Name())
	}
	if err != nil {
		t.Fatalf("run %d failed: %v", runs, err)
	}
	t.Logf("%s: %d schedules", t.Name(), runs)
}
