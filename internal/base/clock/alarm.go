package clock

import (
	"time"

	"github.com/quarry-alloc/quarry/internal/base/atom"
)

// Alarm is a clock that runs a background chore by the earliest time that anyone has asked for.
// It keeps no timer running while nobody has.
type Alarm struct {
	due atom.Count // a Time
	Clock
	least time.Duration
	chore func()
	timer Timer
}

// Init sets a up. A run of chore begins about least, or more, after it is asked for. Runs
// may overlap.
func (a *Alarm) Init(least time.Duration, chore func()) {
	a.Clock, a.least, a.chore = Start(), least, chore
	a.due.Store(int64(Never))
	a.timer.Init(a.ring)
	a.timer.keep()
}

// RingBy makes sure that a run of the chore begins after this call does, and by
// about the given time. That run may be early, and must then ask again.
func (a *Alarm) RingBy(when Time) {
	if when < Time(a.due.Load()) {
		a.advance(when)
	}
}

// advance brings the timer forward. The CAS publishes the time, and its winner sets
// the timer. Winners may do that in any order, so each checks afterwards that it set
// the time that still stands. After ABA it did.
func (a *Alarm) advance(when Time) {
	for {
		due := a.due.Load()
		if Time(due) <= when {
			return
		}
		if a.due.CAS(due, int64(when)) {
			break
		}
	}
	for set := Never; when != set && when != Never; set, when = when, Time(a.due.Load()) {
		a.timer.Set(max(time.Duration(when-a.Now()), a.least))
	}
}

// ring forgets the request before the chore looks for work. A caller of RingBy makes
// its work visible before it looks for a request, so one of them sees the other.
func (a *Alarm) ring() {
	a.due.Store(int64(Never))
	a.chore()
}

// Cancel withdraws the requests made so far. One that races with it may be lost.
func (a *Alarm) Cancel() {
	a.timer.kept.Stop()
	a.due.Store(int64(Never))
}

// IsSet reports whether a run has been asked for, and has not begun.
func (a *Alarm) IsSet() bool { return Time(a.due.Load()) != Never }
