// Package alarm runs a background chore by the earliest time that anyone has asked
// for. It keeps no timer running while nobody has.
package alarm

import (
	"math"
	"time"

	"github.com/quarry-alloc/quarry/internal/atom"
	"github.com/quarry-alloc/quarry/internal/hook"
)

// Time is the nanoseconds since an alarm was set up, on the monotonic clock.
type Time int64

// The ends of time.
const (
	Soon  Time = 0
	Never Time = math.MaxInt64
)

// Add returns the time d after t, or [Never] if that overflows. d is not negative.
func (t Time) Add(d time.Duration) Time { return t + min(Time(d), Never-t) }

// Alarm is a clock, and a chore to run by it.
type Alarm struct {
	due   atom.Count // a Time
	born  time.Time
	least time.Duration
	chore func()
	timer *time.Timer
}

// Init sets a up. A run of chore begins about least, or more, after it is asked for. Runs
// may overlap.
func (a *Alarm) Init(least time.Duration, chore func()) {
	a.born, a.least, a.chore = time.Now(), least, chore
	a.due.Store(int64(Never))
	a.timer = time.AfterFunc(time.Hour, a.ring)
	a.timer.Stop()
}

// Now returns the time.
func (a *Alarm) Now() Time {
	if hook.Enabled && hook.Now != nil {
		return Time(hook.Now())
	}
	return Time(time.Since(a.born))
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
		a.setTimer(max(time.Duration(when-a.Now()), a.least))
	}
}

func (a *Alarm) setTimer(delay time.Duration) {
	if hook.Enabled && hook.SetTimer != nil {
		hook.SetTimer(delay, a.ring)
	} else {
		a.timer.Reset(delay)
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
	a.timer.Stop()
	a.due.Store(int64(Never))
}

// IsSet reports whether a run has been asked for, and has not begun.
func (a *Alarm) IsSet() bool { return Time(a.due.Load()) != Never }
