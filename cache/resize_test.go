package cache_test

import (
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

func TestShrinkingKeepsWhatIsHot(t *testing.T) {
	nativeOnly(t)
	for _, s := range []sizes{small, large} {
		for _, turnovers := range []int64{0, 2} {
			const budget = 32 * mib
			c := openOnAHeap(t, budget)
			end := fill(t, c, 0, s, budget*3/4+turnovers*budget)
			hot := end - c.Len()/2
			hotEnd := hot + c.Len()/40
			before := share(c, hot, hotEnd)
			peak := c.Heap().Stats().Committed

			var stop atomic.Bool
			var observer sync.WaitGroup
			observer.Go(func() {
				for !stop.Load() && assert.LessOrEqual(t, c.Heap().Stats().Committed, peak) {
					time.Sleep(time.Millisecond)
				}
			})
			require.NoError(t, c.SetMaxBytes(budget/16))
			stop.Store(true)
			observer.Wait()
			assert.Greater(t, share(c, hot, hotEnd), before*0.95, "%v", s)
			assertFull(t, c, budget/16, 90)
			assert.Less(t, c.Heap().Stats().Committed, int64(budget/16+3*mib))
		}
	}
}

func TestACacheGrowsAndShrinksAgain(t *testing.T) {
	nativeOnly(t)
	c, n := openOnAHeap(t, 2*mib), 0
	for _, budget := range []int64{32 * mib, 128 * kib, 5 * mib, mib} {
		require.NoError(t, c.SetMaxBytes(budget))
		n = fill(t, c, n, sizes{100, 1500}, budget*3/2)
		require.NoError(t, c.Set("largest", filler[:budget/8], 0))
		require.Error(t, c.Set("larger", filler[:budget/8+1], 0))
		assertFull(t, c, budget, 90)
		assert.LessOrEqual(t, c.Heap().Stats().Committed, budget+budget/32+3*mib)
		c.Delete("largest")
	}
	for _, bad := range []int64{-1, 0, 128*kib - 1, 128*mib + 1} {
		assert.ErrorIs(t, c.SetMaxBytes(bad), quarry.ErrInvalidSize)
	}
	assert.ErrorContains(t, c.Heap().SetLimit(mib), "SetMaxBytes")
}

func TestShrinkingEndsWhenTheViewsDo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := openOnAHeap(t, 16*mib)
		var releases []func() bool
		for n := range 6 {
			require.NoError(t, c.Set(keyOf(n), filler[:mib], 0))
			releases = append(releases, block(t, c, keyOf(n)))
		}
		require.NoError(t, c.SetMaxBytes(2*mib))
		assert.Greater(t, c.Stats().Bytes, int64(6*mib))
		for _, release := range releases {
			release()
		}
		time.Sleep(2 * time.Second)
		assert.LessOrEqual(t, c.Stats().Bytes, int64(2*mib))
		assert.Less(t, c.Heap().Stats().Committed, int64(3*mib))
	})
}

func TestResizingBesideOtherCalls(t *testing.T) {
	c, rng := open(t, 4*mib), testutil.Rand(t)
	var stop atomic.Bool
	var team sync.WaitGroup
	for w := range 3 {
		team.Go(func() {
			for n := w << 24; !stop.Load(); n++ {
				s := sizes{10, 3000}
				assert.NoError(t, c.Set(keyOf(n), s.value(n), 0))
				if value, ok := c.Get(nil, keyOf(n-50)); ok {
					assert.True(t, string(s.value(n-50)) == string(value))
				}
			}
		})
	}
	for range 30 {
		require.NoError(t, c.SetMaxBytes(256*kib<<rng.IntN(7)))
		time.Sleep(5 * time.Millisecond)
	}
	require.NoError(t, c.SetMaxBytes(mib))
	stop.Store(true)
	team.Wait()
	assert.LessOrEqual(t, c.Stats().Bytes, int64(mib))
}

// Nothing has been evicted, so the hand has never moved.
func TestWhatWasReadOftenOutlastsWhatWasReadOnce(t *testing.T) {
	c := openOnAHeap(t, 8*mib)
	end := fill(t, c, 0, fixed, 7*mib)
	for _, to := range []int{end / 2, 500, 500} {
		share(c, 0, to)
	}
	assert.EqualValues(t, 1, share(restored(t, mib, saved(t, c)), 0, 500))
	require.NoError(t, c.SetMaxBytes(mib))
	assert.Greater(t, share(c, 0, 500), 0.98)
}

func TestASmallShrinkGivesMemoryBackToo(t *testing.T) {
	nativeOnly(t)
	c := openOnAHeap(t, 64*mib)
	fill(t, c, 0, sizes{300, 1000}, 70*mib)
	require.NoError(t, c.SetMaxBytes(61*mib))
	assert.Less(t, c.Heap().Stats().Committed, int64(63*mib))
}
