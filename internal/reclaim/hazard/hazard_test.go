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

func TestSeatsAreReusedWhateverIsHeld(t *testing.T) {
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
		assert.LessOrEqual(t, list.Len(), (n+2)*9/8+1)
		all := slices.Collect(list.All)
		assert.Len(t, all, list.Len())
		assert.Len(t, slices.DeleteFunc(all, func(s *Record[int]) bool { return s.Mark.Load() == 0 }), n)
	}
}

func TestASeatHasOneHolder(t *testing.T) {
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
