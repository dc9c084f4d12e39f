package span

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/osmem"
)

func openSpace(t *testing.T) *Space {
	if !osmem.Supported {
		t.Skip("no heap on this platform")
	}
	s := new(Space)
	require.NoError(t, s.Init(0, WhereDense, Annex{SlotPages: 8}))
	t.Cleanup(func() { require.NoError(t, s.Close()) })
	return s
}

func TestALaterPTakesTheBestFitNearItsLastRun(t *testing.T) {
	s := openSpace(t)
	alloc := func(p mem.P, n mem.Pages) Run {
		run, err := s.AllocOn(p, n, 1, false)
		require.NoError(t, err)
		return run
	}
	var holes []Run
	for _, n := range []mem.Pages{30, 20, 12, 6} {
		holes = append(holes, alloc(firstFitPs, n))
		alloc(firstFitPs, 5)
	}
	for _, hole := range holes {
		hole.Free()
	}
	committed := s.Committed()
	require.Equal(t, holes[2].Start, alloc(firstFitPs, 10).Start)
	require.Equal(t, holes[0].Start, alloc(firstFitPs-1, 6).Start, "an earlier P takes the first")
	require.Equal(t, holes[3].Start, alloc(firstFitPs, 6).Start)
	require.Equal(t, committed, s.Committed())

	// Its last run is now in another region, which has no idle page.
	for alloc(firstFitPs, 128).Region == holes[0].Region {
		continue
	}
	require.Equal(t, holes[0].Start.Add(6*mem.PageSize), alloc(firstFitPs, 20).Start, "idle pages anywhere come before new ones")
}
