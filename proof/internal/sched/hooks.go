package sched

import "unsafe"

// step is one access to a shared word.
type step struct {
	word     uintptr
	write    bool
	worker   int
	decision int // the one that could have switched workers first, or -1
}

func (r *Run) scheduled() bool { return !r.quiet && r.current != &r.outside }

// announce comes before each step. Pinning and unpinning are steps too, on a word
// that stands for the P.
func (r *Run) announce(word unsafe.Pointer, write bool) {
	if r.quiet {
		return
	}
	if r.steps++; r.steps > maxSteps || len(r.trace) > maxWorkerSteps {
		r.Failf("no progress: still running after %d steps", r.steps)
	}
	if r.scheduled() {
		r.checkInvariant()
		decision := r.offerSwitch(beforeStep)
		r.trace = append(r.trace, step{uintptr(word), write, r.current.id, decision})
		r.written = write
	}
}

func (r *Run) checkInvariant() {
	if r.written && r.Invariant != nil {
		r.Quietly(r.Invariant)
	}
	r.written = false
}

func (r *Run) step(word unsafe.Pointer, write bool) {
	r.announce(word, write)
	if !r.scheduled() || r.Unfenced == nil {
		return
	}
	flag := (*uint32)(word)
	if !write {
		for _, w := range r.workers {
			if w != r.current && w.raised == flag && flag != nil {
				r.hidden, *flag = flag, 0
			}
		}
		return
	}
	// Any other write comes after the buffered one, and so flushes it.
	r.current.raised = nil
	r.Quietly(func() {
		if r.Unfenced(word) && *flag == 0 {
			r.current.raised = flag
		}
	})
}

func (r *Run) after() {
	if !r.scheduled() {
		return
	}
	if r.hidden != nil {
		*r.hidden, r.hidden = 1, nil
	}
	if r.rules.Split {
		r.checkInvariant()
		r.offerSwitch(afterStep)
	}
}

func (r *Run) pin() int {
	w := r.current
	if r.quiet {
		return r.FirstP + w.p
	}
	if w.pins == 0 {
		if n := r.rules.Migrate; n > 0 && r.scheduled() {
			if choice := r.decide(decision{kind: migrate, options: n, free: 1}); choice > 0 {
				w.p = (w.p + choice) % n
			}
		}
		r.announce(unsafe.Pointer(&r.pinned[w.p]), true)
		// The runtime would run this goroutine on a P that is not stuck.
		for r.await(w.p); r.pinned[w.p] != nil; r.await(w.p) {
			w.p = (w.p + 1) % maxPs
		}
		r.pinned[w.p] = w
	}
	w.pins++
	return r.FirstP + w.p
}

func (r *Run) unpin() {
	w := r.current
	if r.quiet {
		return
	}
	if w.pins == 0 {
		r.Failf("Unpin without Pin")
	}
	if w.pins == 1 {
		r.announce(unsafe.Pointer(&r.pinned[w.p]), true)
		r.pinned[w.p] = nil
	}
	w.pins--
}

// awaitUnpin stands in for a stop-the-world.
func (r *Run) awaitUnpin() {
	if r.quiet {
		return
	}
	r.mustBeUnpinned("stops the world")
	ps := r.rules.Migrate
	for _, w := range r.workers {
		ps = max(ps, w.p+1)
	}
	for p := range ps {
		r.announce(unsafe.Pointer(&r.pinned[p]), false)
		if r.await(p); r.pinned[p] != nil {
			r.Failf("a stop-the-world waits for a worker that stopped while pinned")
		}
	}
}

// yield hands over to another worker. Staying instead is one deviation, however
// long the wait, so that a small bound covers running out of patience.
func (r *Run) yield() (usesPatience bool) {
	r.mustBeUnpinned("waits")
	w := r.current
	n, _ := r.others(0)
	if !r.scheduled() || w.stays || n == 0 {
		return true
	}
	var next *worker
	if r.Patient {
		next = r.nextInTurn()
	} else if _, next = r.others(r.decide(decision{kind: handOver, options: n + 1, free: n})); next == nil {
		w.stays = true
		return true
	}
	w.suspend(next)
	return !r.Patient
}

// nextInTurn is round robin, so two workers that wait cannot starve a third.
func (r *Run) nextInTurn() *worker {
	n, first := r.others(0)
	for i := range n {
		if _, w := r.others(i); w.id > r.current.id {
			return w
		}
	}
	return first
}

func (r *Run) fail(call string) bool {
	r.mustBeUnpinned("makes a system call")
	if r.scheduled() && r.rules.FailOS && r.injectFailure(call) {
		if r.failed == nil {
			r.failed = make(map[string]int)
		}
		r.failed[call]++
		return true
	}
	if call == "barrier" {
		for _, w := range r.workers {
			w.raised = nil
		}
	}
	return false
}

func (r *Run) injectFailure(call string) bool {
	if r.broken[call] {
		return true
	}
	const succeed, fromNowOn = 0, 2 // 1 fails it once
	choice := r.decide(decision{kind: failCall, options: 3, free: 1})
	if choice == fromNowOn {
		if r.broken == nil {
			r.broken = make(map[string]bool)
		}
		r.broken[call] = true
	}
	return choice != succeed
}

func (r *Run) mustBeUnpinned(action string) {
	if !r.quiet && r.current.pins != 0 {
		r.Failf("worker %d %s while pinned", r.current.id, action)
	}
}
