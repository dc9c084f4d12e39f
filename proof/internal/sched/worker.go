package sched

import "iter"

type worker struct {
	id, p   int
	resume  func() (*worker, bool) // runs it until it names the next to run, or ends
	suspend func(next *worker) bool
	done    bool
	pins    int
	awaited *int    // the P that must be unpinned before it can go on
	stays   bool    // it has chosen to outrun the others, and none has run since
	raised  *uint32 // the flag in its store buffer
}

// Concurrently runs the workers until each has finished or stopped.
func (r *Run) Concurrently(workers ...Worker) {
	for id, spec := range workers {
		w := &worker{id: id, p: spec.P}
		// A failed run abandons its coroutines: unwinding them would run the
		// engine's deferred calls on a heap that is already corrupt.
		w.resume, _ = iter.Pull(func(suspend func(*worker) bool) {
			w.suspend = suspend
			r.guard(spec.Do)
		})
		r.workers = append(r.workers, w)
	}
	r.drive(r.pickOther())
}

// Stopped reports whether a worker has stopped. See [Rules].
func (r *Run) Stopped() bool { return r.stopped != nil }

// Resume lets the stopped worker, if there is one, finish.
func (r *Run) Resume() {
	w := r.stopped
	r.stopped, r.rules.Stop = nil, false
	r.drive(w)
}

func (r *Run) drive(w *worker) {
	for w != nil && r.err == nil {
		r.current, w.stays = w, false
		next, running := w.resume()
		if !running && r.err == nil {
			if w.done = true; w.pins != 0 {
				r.Failf("worker %d ended while pinned", w.id)
			}
			r.checkInvariant()
			next = r.pickOther()
		}
		w = next
	}
	r.current, r.broken = &r.outside, nil
	if r.err != nil {
		panic(r.err)
	}
	for _, w := range r.workers {
		if !w.done && w != r.stopped {
			r.Failf("worker %d is blocked for good", w.id)
		}
	}
}

// others counts the workers that could run instead of the current one, and
// returns the nth of them.
func (r *Run) others(nth int) (count int, found *worker) {
	for _, w := range r.workers {
		if w != r.current && !w.done && w != r.stopped && (w.awaited == nil || !r.occupied(*w.awaited)) {
			if count == nth {
				found = w
			}
			count++
		}
	}
	return count, found
}

// occupied reports whether a worker that will go on is pinned to p.
func (r *Run) occupied(p int) bool { return r.pinned[p] != nil && r.pinned[p] != r.stopped }

// pickOther decides who follows a worker that cannot go on. It returns nil if
// nobody can.
func (r *Run) pickOther() *worker {
	n, _ := r.others(0)
	_, w := r.others(r.decide(decision{kind: handOver, options: n, free: n}))
	return w
}

// offerSwitch lets the decider stop the current worker, or switch away from it.
// It returns the number of the decision to switch, or -1 if there was none.
func (r *Run) offerSwitch(kind kind) int {
	w := r.current
	if kind == beforeStep && r.rules.Stop && r.stopped == nil && r.decide(decision{kind: stop, options: 2, free: 2}) == 1 {
		r.stopped, w.raised = w, nil
		w.suspend(r.pickOther())
	}
	n, _ := r.others(0)
	if n == 0 {
		return -1
	}
	number := r.decider.made()
	if choice := r.decide(decision{kind: kind, options: n + 1, free: 1}); choice > 0 {
		_, next := r.others(choice - 1)
		w.suspend(next)
	}
	return number
}

func (r *Run) decide(d decision) int {
	if d.options < 2 {
		return 0
	}
	d.worker = r.current.id
	return r.decider.decide(d)
}

// await blocks the current worker while another is pinned to p.
func (r *Run) await(p int) {
	w := r.current
	for r.occupied(p) {
		w.awaited = &p
		w.suspend(r.pickOther())
	}
	w.awaited = nil
}
