// Package sched runs the real engine under a deterministic scheduler.
//
// A [Scenario] sets up a heap, runs some workers on it, and checks the result.
// The workers are coroutines, of which one runs at a time. Whenever the engine
// reaches a hook, the scheduler makes a decision: go on or switch workers, stay
// on this P or move, let a system call succeed or fail it. A run is a function
// of those decisions alone, so [Explore] can enumerate runs, [Sample] can draw
// them, and [Replay] can repeat one.
//
// Ps are simulated. A worker may be switched out while pinned, as a thread may be
// by the OS, and then keeps every other worker off its P.
//
// Memory is sequentially consistent, except for the words that a scenario names
// in [Run.Unfenced].
//
// The package needs the build tag quarryhooks to have any effect. The hooks are
// global, so only one run may be under way in a process.
package sched

import (
	"fmt"
	"math/rand/v2"
	"runtime/debug"
	"time"
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/hook"
)

// Scenario is one test. It calls [Run.Concurrently] once, and fails by panicking.
type Scenario func(*Run)

// Rules say which decisions the scheduler may make. It may always switch workers
// before a step.
type Rules struct {
	// Bound is the most deviations in a run of [Explore]. A deviation is a switch
	// away from a worker that could go on, a move to another P, or a failed call.
	Bound int
	// Split also allows a switch just after each step, which parts it from the
	// plain reads and writes that follow. It turns off the pruning in [Explore].
	Split bool
	// Migrate, if not 0, lets an unpinned worker move to any P below it.
	Migrate int
	// FailOS lets any system call of a worker fail, once or from then on.
	FailOS bool
	// Stop lets one worker stop at any step, until [Run.Resume].
	Stop bool
}

// Worker is a goroutine, and the P on which it starts.
type Worker struct {
	P  int
	Do func()
}

// Run is one execution of a scenario.
type Run struct {
	// Invariant, if set, is called after each write by a worker.
	Invariant func()
	// Unfenced, if set, reports whether a word is an atom.Flag. Raising one stays
	// hidden from other workers for as long as a store buffer could hide it.
	Unfenced func(word unsafe.Pointer) bool
	// Patient keeps a waiting worker from ever outrunning those it waits for. It
	// is for a wait that has no time limit.
	Patient bool
	// FirstP is added to the number of every P.
	FirstP int
	// Rand is for a scenario that draws its workload.
	Rand *rand.Rand

	rules   Rules
	decider decider
	err     error
	quiet   bool // the hooks do nothing

	workers []*worker
	outside worker  // stands for the scenario's own goroutine
	current *worker // the one that is running
	stopped *worker
	pinned  [maxPs]*worker
	trace   []step
	steps   int
	written bool    // since Invariant was last called
	hidden  *uint32 // a raised flag that reads as lowered for the current step

	failed map[string]int // the number of failures injected, by call
	broken map[string]bool
}

const (
	maxPs = 16
	// A run that takes this many steps is taken to be stuck.
	maxWorkerSteps = 200_000
	maxSteps       = 20_000_000
)

// execute runs a scenario once.
func execute(scenario Scenario, rules Rules, d decider, seed uint64) (r *Run) {
	r = &Run{rules: rules, decider: d, Rand: rand.New(rand.NewPCG(seed, 1))}
	r.current = &r.outside
	hook.Step, hook.After, hook.Yield, hook.Fail = r.step, r.after, r.yield, r.fail
	hook.Pin, hook.Unpin, hook.AwaitUnpin = r.pin, r.unpin, r.awaitUnpin
	hook.Now = func() time.Duration { return 0 } // so that a schedule replays
	defer func() {
		hook.Step, hook.After, hook.Yield, hook.Fail = nil, nil, nil, nil
		hook.Pin, hook.Unpin, hook.AwaitUnpin, hook.Now, hook.SetTimer = nil, nil, nil, nil, nil
	}()
	r.guard(func() { scenario(r) })
	return r
}

// guard calls f, and records a panic or a memory fault as the run's failure.
func (r *Run) guard(f func()) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil && r.err == nil {
			r.err, r.quiet = fmt.Errorf("panic: %v\n%s", cause, debug.Stack()), true
		}
	}()
	f()
}

// Failf ends the run as a failure.
func (r *Run) Failf(format string, args ...any) {
	if r.err == nil {
		r.err, r.quiet = fmt.Errorf(format, args...), true
	}
	panic(r.err)
}

// On calls f on P number p. It is for setting up and checking, outside
// [Run.Concurrently].
func (r *Run) On(p int, f func()) {
	old := r.outside.p
	r.outside.p = p
	f()
	r.outside.p = old
}

// Quietly calls f as part of the current step, however many atomics it uses.
func (r *Run) Quietly(f func()) {
	old := r.quiet
	r.quiet = true
	f()
	r.quiet = old
}

// Failures returns how many system calls of this name the run has failed.
func (r *Run) Failures(call string) int { return r.failed[call] }
