//go:build quarryhooks && linux

package span

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/base/hook"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

const mib = 1 << 20

// withFaults returns a space whose huge pages each take *cost to fault in, and counts them.
func withFaults(t *testing.T, cost *time.Duration, faults *int) *Space {
	clock, reads := time.Duration(0), 0
	hook.HugePageSize, hook.Fail = 2*mib, func(call string) bool { return call == "advise" } // nothing need be resident
	hook.Now = func() time.Duration {
		if reads++; reads%2 == 0 {
			clock += *cost
			*faults++
		}
		return clock
	}
	t.Cleanup(func() { hook.HugePageSize, hook.Fail, hook.Now = 0, nil, nil })
	s := new(Space)
	require.NoError(t, s.Init(WhereDense, Annex{SlotPages: 8}))
	t.Cleanup(func() { require.NoError(t, s.Close()) })
	return s
}

func TestSlowHugePagesAreTriedEverMoreRarely(t *testing.T) {
	cost, faults := 300*time.Microsecond, 0
	s := withFaults(t, &cost, &faults)
	grow := func(bytes int) int {
		faults = 0
		for range bytes / (64 << 10) {
			_, _, err := s.Alloc(mem.PagesFor(64<<10), mem.TilePages, false, true)
			require.NoError(t, err)
		}
		return faults
	}
	require.Equal(t, 10, grow(20*mib))
	cost = 6 * time.Millisecond
	require.Equal(t, 1, grow(60*mib))
	require.Equal(t, 1, grow(250*mib))
	cost = 300 * time.Microsecond
	require.Zero(t, grow(10*mib))
	require.InDelta(t, 18, grow(40*mib), 1)
	cost = 6 * time.Millisecond
	require.Equal(t, 2, grow(80*mib), "quick ones start the count again")
}

func TestAFillingBlockDoesWithoutSlowHugePages(t *testing.T) {
	for cost, want := range map[time.Duration]bool{time.Millisecond: true, 3 * time.Millisecond: false} {
		s := withFaults(t, &cost, new(int))
		a, err := s.AllocHuge(40*mib, mem.PageSize, false, true)
		require.NoError(t, err)
		require.Equal(t, want, s.HugeAt(a).advised)
	}
}
