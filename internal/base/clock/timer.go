package clock

import (
	"sync/atomic"
	"time"

	"github.com/quarry-alloc/quarry/internal/base/hook"
)

// Timer calls a function, on a goroutine of its own, some time after it is set.
type Timer struct {
	ring *func()                 // a pointer, so that a type with a Timer stays comparable
	f    *atomic.Pointer[func()] // all that ring holds
	kept *time.Timer             // nil unless keep was called
}

// Init sets t up. Each Set then starts a new timer of the runtime's, since one that was made
// inside a testing/synctest bubble must not be reset from outside it.
func (t *Timer) Init(f func()) {
	link := new(atomic.Pointer[func()])
	link.Store(&f)
	ring := func() {
		if f := link.Load(); f != nil {
			(*f)()
		}
	}
	t.f, t.ring = link, &ring
}

// keep gives t one timer for good, so that Set allocates nothing and replaces the Set before.
func (t *Timer) keep() {
	t.kept = time.AfterFunc(time.Hour, *t.ring)
	t.kept.Stop()
}

// Set has the function called after delay.
func (t *Timer) Set(delay time.Duration) {
	switch {
	case hook.Enabled && hook.SetTimer != nil:
		hook.SetTimer(delay, *t.ring)
	case t.kept != nil:
		t.kept.Reset(delay)
	default:
		time.AfterFunc(delay, *t.ring)
	}
}

// Close lets go of the function, so that a timer that is still set neither calls it nor keeps
// its owner alive.
func (t *Timer) Close() {
	if t.f != nil {
		t.f.Store(nil)
	}
}
