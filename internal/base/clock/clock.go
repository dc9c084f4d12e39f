// Package clock is the library's monotonic clock, and the timers that run its background chores.
// Tests replace both through package hook.
package clock

import (
	"math"
	"time"

	"github.com/quarry-alloc/quarry/internal/base/hook"
)

// Time is the nanoseconds since a clock was started.
type Time int64

// The ends of time.
const (
	Soon  Time = 0
	Never Time = math.MaxInt64
)

// Add returns the time d after t, or [Never] if that overflows. d is not negative.
func (t Time) Add(d time.Duration) Time { return t + min(Time(d), Never-t) }

// Clock tells the time.
type Clock struct{ born time.Time }

// Start returns a clock that reads 0.
func Start() Clock { return Clock{time.Now()} }

// Now returns the time.
func (c *Clock) Now() Time {
	if hook.Enabled && hook.Now != nil {
		return Time(hook.Now())
	}
	return Time(time.Since(c.born))
}
