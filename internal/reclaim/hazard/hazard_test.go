package hazard

import (
	"runtime"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/testutil"
)

func TestRecordsAreReusedWhateverIsHeld(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	rng := testutil.Rand(t)
	for _, n := range []int{1, 15, 16, 17, 100, 1000} {
		var list List[int]
		var held []*Record[int]
		for range n {
			held = append(held, list.Claim(1))
		}
		for range 5000 {
			outer, inner := list.Claim(2), list.Claim(3)
			require.EqualValues(t, 2, outer.Mark.Load())
			i := rng.IntN(n)
			held[i], outer = outer, held[i]
			inner.Vacate()
			outer.Vacate()
		}
		assert.LessOrEqual(t, len(slices.Collect(list.All)), 3*(n+2))
		all := slices.Collect(list.Claimed)
		assert.Len(t, all, list.Len())
		assert.Len(t, slices.DeleteFunc(all, func(s *Record[int]) bool { return s.Mark.Load() == 0 }), n)
	}
}

func TestARecordHasOneHolder(t *testing.T) {
	const goroutines, claims = 16, 2000
	var list List[int]
	var team sync.WaitGroup
	for range goroutines {
		team.Go(func() {
			for range claims {
				s := list.Claim(1)
				before := s.Own
				runtime.Gosched()
				s.Own = before + 1
				s.Vacate()
			}
		})
	}
	team.Wait()
	sum := 0
	for s := range list.All {
		sum += s.Own
	}
	assert.Equal(t, goroutines*claims, sum)
}

func TestALookIsShortAgainAfterABurst(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	rng := testutil.Rand(t)
	var list List[int]
	held := make([]*Record[int], 20_000)
	burst := func() {
		for i := range held {
			held[i] = list.Claim(1)
		}
		rng.Shuffle(len(held), func(i, j int) { held[i], held[j] = held[j], held[i] })
		for _, s := range held {
			s.Vacate()
		}
	}
	assert.Zero(t, testing.AllocsPerRun(1, burst), "the second burst reuses the records")
	assert.Len(t, slices.Collect(list.Claimed), ringSize)

	for range 30 {
		list.Claim(1)
	}
	assert.Less(t, list.Len(), 100, "new claims keep to the small tiers")
}
