//go:build race

package checked_test

import (
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/checked"
	"github.com/quarry-alloc/quarry/internal/misuse/norace"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

// share has two goroutines use one block in turn, under a lock that the race
// detector may or may not see. Both also allocate and free in between, so a
// visible lock inside the allocator would order them.
func share(a quarry.Allocator, turn sync.Locker, second func(b []byte)) {
	churn := func() {
		for range 200 {
			a.Free(allocateHere(a, 64))
		}
	}
	b := allocateHere(a, 64)
	var wg sync.WaitGroup
	turn.Lock()
	wg.Go(func() {
		turn.Lock()
		churn()
		second(b)
	})
	wg.Go(func() {
		b[0] = 1
		churn()
		turn.Unlock()
	})
	wg.Wait()
}

func TestRaceDetector(t *testing.T) {
	recipe := checked.New(quarry.GoHeap(), checked.Quarantine(1000))
	write := func(b []byte) { b[0] = 2 }
	for _, c := range []struct {
		name     string
		a        quarry.Allocator
		turn     sync.Locker
		second   func([]byte)
		reported bool
	}{
		{"SeesRacesOnGoHeap", quarry.GoHeap(), new(norace.Mutex), write, true},
		{"SeesRacesThroughChecked", recipe, new(norace.Mutex), write, true},
		{"SeesAFreeThatRaces", recipe, new(norace.Mutex), recipe.Free, true},
		{"AcceptsCorrectSharing", recipe, new(sync.Mutex), recipe.Free, false},
		{"IsBlindToAHeap", quarry.Default(), new(norace.Mutex), write, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			output, err := testutil.InChild(t, func() { share(c.a, c.turn, c.second) })
			if c.reported {
				assert.Contains(t, output, "DATA RACE")
				assert.Regexp(t, `(?i)previous write at .*\n.*checked_test\.share`, output)
			} else {
				assert.NoError(t, err, output)
			}
		})
	}
}

var sink byte

// The compiler leaves reads of a string out, since no string changes. If this fails, the docs can
// stop saying so.
func TestTheRaceDetectorIsBlindToAString(t *testing.T) {
	output, err := testutil.InChild(t, func() {
		a, turn := checked.New(quarry.GoHeap()), new(norace.Mutex)
		s, err := quarry.CloneString(a, "granite")
		assert.NoError(t, err)
		var wg sync.WaitGroup
		turn.Lock()
		wg.Go(func() {
			sink = s[0]
			turn.Unlock()
		})
		wg.Go(func() {
			turn.Lock()
			quarry.FreeString(a, new(s))
		})
		wg.Wait()
	})
	assert.NoError(t, err, output)
}
