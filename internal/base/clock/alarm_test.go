package clock

import (
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestTheEarliestRequestWins(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var a Alarm
		rang := make(chan time.Duration, 10)
		a.Init(time.Second, func() { rang <- time.Duration(a.Now()) })
		for _, d := range []time.Duration{time.Hour, time.Minute, math.MaxInt64, 2 * time.Minute} {
			a.RingBy(a.Now().Add(d))
		}
		assert.Equal(t, time.Minute, <-rang)
		a.RingBy(Soon)
		assert.Equal(t, time.Minute+time.Second, <-rang)

		a.RingBy(Soon)
		a.Cancel()
		a.RingBy(a.Now().Add(math.MaxInt64))
		assert.False(t, a.IsSet())
		time.Sleep(2 * time.Hour)
		assert.Empty(t, rang)
	})
}
