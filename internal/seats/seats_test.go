package seats

import (
	"runtime"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/testseed"
)

func TestSeatsAreReusedWhateverIsHeld(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	rng := testseed.Rand(t)
	for _, n := range []int{1, 15, 16, 17, 100, 1000} {
		var hall Hall[int]
		var held []*Seat[int]
		for range n {
			held = append(held, hall.Claim(1))
		}
		for range 5000 {
			outer, inner := hall.Claim(2), hall.Claim(3)
			require.EqualValues(t, 2, outer.Mark.Load())
			i := rng.IntN(n)
			held[i], outer = outer, held[i]
			inner.Vacate()
			outer.Vacate()
		}
		assert.LessOrEqual(t, hall.Len(), (n+2)*9/8+1)
		all := slices.Collect(hall.All)
		assert.Len(t, all, hall.Len())
		assert.Len(t, slices.DeleteFunc(all, func(s *Seat[int]) bool { return s.Mark.Load() == 0 }), n)
	}
}

func TestASeatHasOneHolder(t *testing.T) {
	const goroutines, claims = 16, 2000
	var hall Hall[int]
	var team sync.WaitGroup
	for range goroutines {
		team.Go(func() {
			for range claims {
				s := hall.Claim(1)
				before := s.Own
				runtime.Gosched()
				s.Own = before + 1
				s.Vacate()
			}
		})
	}
	team.Wait()
	sum := 0
	for s := range hall.All {
		sum += s.Own
	}
	assert.Equal(t, goroutines*claims, sum)
}
