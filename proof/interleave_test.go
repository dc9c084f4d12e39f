//go:build quarryhooks && linux

package proof

import (
	"slices"
	"testing"

	"github.com/quarry-alloc/quarry/proof/internal/sched"
)

// race is a heap on the edge of some conflict, and three workers to push it over.
// The first two make a test by themselves.
type race struct {
	name string
	machine
	sharedP bool // the first two workers are on one P
	migrate bool
	long    bool // it has so many steps that the higher bounds are one lower
	setUp   func(w *world) [3]func()
	after   func(w *world) // an extra check, once all have finished
}

func (c race) scenario(workers int) sched.Scenario {
	return c.run(func(w *world) {
		var team []sched.Worker
		for i, do := range c.setUp(w) {
			team = append(team, sched.Worker{P: i, Do: do})
		}
		if c.sharedP {
			team[1].P = 0
		}
		w.Concurrently(team[:workers]...)
		w.Resume()
		if c.after != nil {
			c.after(w)
		}
	})
}

// pass is one way to search a race.
type pass struct {
	name    string
	workers int
	rules   sched.Rules
}

func (e *explorer) exhaustRaces(t *testing.T, races []race, passes ...pass) {
	for _, c := range races {
		for _, p := range passes {
			if c.migrate {
				p.rules.Migrate = 2
			}
			if c.long && p.rules.Bound > 1 {
				p.rules.Bound--
			}
			t.Run(c.name+"/"+p.name, func(t *testing.T) { e.exhaust(t, c.scenario(p.workers), p.rules) })
		}
	}
}

func interleave(t *testing.T, races []race) {
	if inSchedulerProcess(t) {
		newExplorer(t).exhaustRaces(t, races,
			pass{"split", byDepth(2, 3), sched.Rules{Bound: 1, Split: true}},
			pass{"three", 3, sched.Rules{Bound: byDepth(1, 2)}},
			pass{"two", 2, sched.Rules{Bound: byDepth(2, 3)}})
	}
}

func TestInterleaveSpans(t *testing.T)  { interleave(t, spanRaces) }
func TestInterleavePurges(t *testing.T) { interleave(t, purgeRaces) }
func TestInterleaveHuge(t *testing.T)   { interleave(t, hugeRaces) }
func TestInterleaveSlabs(t *testing.T)  { interleave(t, slabRaces) }
func TestInterleaveCaches(t *testing.T) { interleave(t, cacheRaces) }
func TestInterleaveLimit(t *testing.T)  { interleave(t, limitRaces) }

func TestInterleaveHollows(t *testing.T)  { interleave(t, hollowRaces) }
func TestInterleaveRelocate(t *testing.T) { interleave(t, relocateRaces) }
func TestInterleaveStacks(t *testing.T)   { interleave(t, stackRaces) }
func TestInterleaveRoom(t *testing.T)     { interleave(t, roomRaces) }

func TestInterleaveResized(t *testing.T) { interleave(t, resizedRaces) }

func allRaces() []race {
	return slices.Concat(spanRaces, purgeRaces, hugeRaces, slabRaces, cacheRaces, limitRaces, hollowRaces, relocateRaces, roomRaces, stackRaces, resizedRaces)
}

// TestRandomRaces goes beyond the preemption bound.
func TestRandomRaces(t *testing.T) {
	if !inSchedulerProcess(t) {
		return
	}
	e := newSampler(t)
	for _, c := range allRaces() {
		t.Run(c.name, func(t *testing.T) {
			e.sample(t, c.scenario(3), sched.Rules{Split: true, Migrate: 3}, byDepth(100, 5000))
		})
	}
}

// TestRandomWorkloads has more workers than Ps make random calls on shared blocks.
func TestRandomWorkloads(t *testing.T) {
	if !inSchedulerProcess(t) {
		return
	}
	e := newSampler(t)
	for _, c := range []struct {
		name string
		machine
		failOS, stop bool
	}{
		{name: "plain"},
		{name: "uncached", machine: machine{uncached: true}},
		{name: "limit", machine: machine{limit: 2 * mib}},
		{name: "profiled", machine: machine{profileRate: 1}},
		{name: "64KiB-pages", machine: machine{pageSize: 64 * kib, purgeKeeps: true}},
		{name: "failing-OS", machine: machine{limit: 48 * mib}, failOS: true},
		{name: "huge-pages", machine: machine{hugePages: true}},
		{name: "one-stops", stop: true},
	} {
		t.Run(c.name, func(t *testing.T) {
			rules := sched.Rules{Split: true, Migrate: 3, FailOS: c.failOS, Stop: c.stop}
			e.sample(t, c.run(randomWorkload), rules, byDepth(100, 5000))
		})
	}
}

func randomWorkload(w *world) {
	// A few sizes for each run, so that the workers meet.
	all := []int{16, 64, 2 * kib, 16 * kib, 5000, 12 * kib, 18 * kib, 32 * kib, 48 * kib, 64 * kib, 160 * kib, 640 * kib, 1536 * kib}
	var sizes [3]int
	for i := range sizes {
		sizes[i] = all[w.Rand.IntN(len(all))]
	}
	var shared [8]*stampedBlock
	work := func() {
		for range 12 {
			slot, size := &shared[w.Rand.IntN(len(shared))], sizes[w.Rand.IntN(len(sizes))]
			b := *slot
			*slot = nil
			b = w.randomCall(b, size)
			b, *slot = *slot, b
			w.free(b)
		}
	}
	team := []sched.Worker{{Do: func() { w.tick(); w.tick(); w.tick() }}}
	for i := range 3 + w.Rand.IntN(4) {
		team = append(team, sched.Worker{P: i % 3, Do: work})
	}
	w.Concurrently(team...)
}

// randomCall makes one call, and returns the block that the caller then owns.
func (w *world) randomCall(b *stampedBlock, size int) *stampedBlock {
	switch n := w.Rand.IntN(16); {
	case n == 0:
		w.release()
	case n == 1:
		w.heap.ClassStats()
	case b == nil && n == 15:
		w.batch(3, size)
	case b == nil && n == 2:
		return w.allocAligned(size, 32*kib<<w.Rand.IntN(8))
	case b == nil && n < 6 && size <= 160*kib:
		return w.allocZeroed(size)
	case b == nil:
		return w.alloc(size)
	case n < 4:
		w.relocate(b)
	case n < 6:
		w.resize(b, size)
	case n < 9 && min(size, cap(b.bytes)) <= 160*kib:
		w.realloc(b, size)
	default:
		w.free(b)
		return nil
	}
	return b
}

// TestRandomStaleQuestions searches one race harder. Its faults need a stall between
// each two of a few adjacent steps, which is beyond the bounds and rare in a sample.
func TestRandomStaleQuestions(t *testing.T) {
	if inSchedulerProcess(t) {
		c := hollowRaces[slices.IndexFunc(hollowRaces, func(c race) bool { return c.name == "size-of-freed-block" })]
		newSampler(t).sample(t, c.scenario(3), sched.Rules{Split: true, Migrate: 3}, byDepth(8000, 100_000))
	}
}
