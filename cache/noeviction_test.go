package cache_test

import (
	"bytes"
	"errors"
	"runtime"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/cache"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

func openMap(t *testing.T, maxBytes int64) *cache.Cache {
	c, err := cache.New(cache.Config{MaxBytes: maxBytes, NoEviction: true})
	require.NoError(t, err)
	t.Cleanup(func() {
		assert.Zero(t, c.Stats().Evictions)
		require.NoError(t, c.Close())
	})
	return c
}

// fillUp sets new keys until one is refused, and returns that one.
func fillUp(t *testing.T, c *cache.Cache, first int, s sizes) int {
	for n := first; ; n++ {
		if err := c.Set(keyOf(n), s.value(n), 0); err != nil {
			assert.ErrorIs(t, err, quarry.ErrOutOfMemory)
			assert.ErrorContains(t, err, "NoEviction")
			return n
		}
	}
}

func TestAFullMapRefusesOnlyGrowth(t *testing.T) {
	for _, c := range []struct {
		budget int64
		sizes  sizes
	}{{mib, sizes{8, 8}}, {2 * mib, small}, {8 * mib, large}, {48 * mib, sizes{5 * mib, 6 * mib}}} {
		synctest.Test(t, func(t *testing.T) {
			m, start := openMap(t, c.budget), time.Now()
			end := fillUp(t, m, 0, c.sizes)
			require.Greater(t, m.Stats().Bytes, c.budget*97/100-int64(c.sizes.most)*9/8)
			top := fillUp(t, m, 1<<30, sizes{0, min(c.sizes.most, 3000)})
			assert.Zero(t, time.Since(start), "a refusal does not wait")

			for n := range end {
				require.NoError(t, m.Set(keyOf(n), c.sizes.value(n), 0))
				require.NoError(t, m.Update(keyOf(n), increment))
			}
			before := text(m, keyOf(0))
			assert.Error(t, m.Set(keyOf(0), filler[:c.budget/8+1], 0))
			if c.sizes.most < mib {
				assert.ErrorIs(t, m.Set(keyOf(0), filler[:c.budget/8], 0), quarry.ErrOutOfMemory)
			}
			assert.True(t, before == text(m, keyOf(0)))
			spared := end / 300 // for the index, as are these
			for stop := max(top-10, 1<<30); top > stop; top-- {
				require.True(t, m.Delete(keyOf(top-1)))
			}
			for n := range spared {
				require.True(t, m.Delete(keyOf(end-1-n)))
			}
			for n := range min(end-spared, 2000) { // whichever shard the new key is in
				require.True(t, m.Delete(keyOf(n)))
				require.NoError(t, m.Set(keyOf(end+n), c.sizes.value(n), 0))
			}
			assert.Equal(t, end-spared+top-1<<30, m.Len())
			assert.LessOrEqual(t, m.Stats().Bytes, c.budget)
		})
	}
}

func TestFreedRoomServesAnySize(t *testing.T) {
	nativeOnly(t)
	const budget = 16 * mib
	m, rng := openMap(t, budget), testutil.Rand(t)
	if m.Heap() == nil {
		t.Skip("there is no heap here")
	}
	phases := []sizes{small, {mib, 2 * mib}, large, {20 * kib, 200 * kib}, {300, 1000}, {2 * mib, 2 * mib}, small}
	rng.Shuffle(len(phases), func(i, j int) { phases[i], phases[j] = phases[j], phases[i] })
	kept, n := map[int]sizes{}, 0
	for _, s := range phases {
		for end := fillUp(t, m, n, s); n < end; n++ {
			kept[n] = s
		}
		assert.Greater(t, m.Stats().Bytes, int64(budget*98/100-s.most*5/4), s)
		assert.LessOrEqual(t, m.Heap().Stats().Committed, int64(budget+budget/32+3*mib))
		for key, s := range kept {
			require.True(t, string(s.value(key)) == text(m, keyOf(key)))
			if rng.IntN(2) == 0 {
				require.True(t, m.Delete(keyOf(key)))
				delete(kept, key)
			}
		}
	}
}

func TestAFullMapBesideOtherCalls(t *testing.T) {
	const workers = 6
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(workers))
	m := openMap(t, 2*mib)
	var ends [workers]int
	var team sync.WaitGroup
	for w := range workers {
		team.Go(func() {
			ends[w] = fillUp(t, m, w<<24, small)
			for n := w << 24; n < ends[w]; n++ {
				assert.NoError(t, m.Update(keyOf(n), increment))
				if err := m.Set(keyOf(ends[w]), filler[:100*kib], 0); !errors.Is(err, quarry.ErrOutOfMemory) {
					m.Delete(keyOf(ends[w]))
				}
			}
		})
	}
	team.Wait()
	entries := 0
	for w, end := range ends {
		entries += end - w<<24
	}
	assert.Equal(t, entries, m.Len())
	assert.InEpsilon(t, 2*mib, m.Stats().Bytes, 0.04)
}

func TestTheExpiredMakeRoomInAMap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := openMap(t, mib)
		require.NoError(t, m.Set("brief", filler[:100*kib], time.Millisecond))
		fillUp(t, m, 0, small)
		time.Sleep(time.Millisecond)
		assert.NoError(t, m.Set("other", filler[:90*kib], 0))
	})
}

func TestAMapDropsNothingToResizeOrRestore(t *testing.T) {
	m := openMap(t, 4*mib)
	require.NoError(t, m.Set("large", filler[:300*kib], 0))
	end := fillUp(t, m, 0, small)
	snapshot := saved(t, m)
	require.ErrorIs(t, m.SetMaxBytes(3*mib), quarry.ErrOutOfMemory)
	require.NoError(t, m.Restore(bytes.NewReader(snapshot), "v1"), "every key is there")

	same := openMap(t, 4*mib)
	require.NoError(t, same.Restore(bytes.NewReader(snapshot), "v1"))
	requireSame(t, m, same)
	assert.ErrorIs(t, openMap(t, 3*mib).Restore(bytes.NewReader(snapshot), "v1"), quarry.ErrOutOfMemory)

	for n := range end * 9 / 10 {
		m.Delete(keyOf(n))
	}
	assert.ErrorIs(t, openMap(t, 2*mib).Restore(bytes.NewReader(saved(t, m)), "v1"), cache.ErrTooLarge)
	require.NoError(t, m.SetMaxBytes(mib))
	fillUp(t, m, end, small)
	assertFull(t, m, mib, 96)
	require.NoError(t, m.Set("large", filler[1:300*kib], 0), "it does not grow, though it is now over an eighth")
	require.NoError(t, m.SetMaxBytes(8*mib))
	assert.Greater(t, fillUp(t, m, 2*end, small), 3*end)
}

func TestAGenerousMaxBytesCostsLittle(t *testing.T) {
	nativeOnly(t)
	for _, maxBytes := range []int64{1 << 33, 1 << 40} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		m := openMap(t, maxBytes)
		if m.Heap() == nil {
			t.Skip("there is no heap here")
		}
		for n := range 1000 {
			require.NoError(t, m.Set(keyOf(n), small.value(n), 0))
		}
		runtime.ReadMemStats(&after)
		assert.Less(t, int64(after.TotalAlloc-before.TotalAlloc)+m.Heap().Stats().Committed, int64(2*mib))
	}
}

func TestAFullMapRestoresIntoItsOwnSize(t *testing.T) {
	for first := range 12 {
		m := openMap(t, mib)
		fillUp(t, m, first<<20, sizes{0, 3000})
		again := openMap(t, mib)
		require.NoError(t, again.Restore(bytes.NewReader(saved(t, m)), "v1"))
		require.Equal(t, m.Len(), again.Len())
	}
}

func TestUpdatesOfLargeValuesInAFullMap(t *testing.T) {
	nativeOnly(t)
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(4))
	m := openMap(t, 8*mib)
	setAll(t, m, sizes{600 * kib, 600 * kib}, 0, 4, 0)
	fillUp(t, m, 4, small)
	var team sync.WaitGroup
	for w := range 8 {
		team.Go(func() {
			for range 30 {
				assert.NoError(t, m.Update(keyOf(w%4), increment))
			}
		})
	}
	team.Wait()
}

func TestARefusedCallTakesNoRoomFromOthers(t *testing.T) {
	m := openMap(t, 16*mib)
	fill(t, m, 0, large, 14*mib)
	var team sync.WaitGroup
	team.Go(func() {
		for range 2000 {
			assert.Error(t, m.SetMaxBytes(4*mib))
			assert.Error(t, m.Set("too much", filler[:2*mib], 0))
		}
	})
	for range 2000 {
		require.NoError(t, m.Set("fits", filler[:50*kib], 0))
		m.Delete("fits")
	}
	team.Wait()
}

func TestAReplacementUnderAViewOfAFullMap(t *testing.T) {
	nativeOnly(t)
	m := openMap(t, 64*mib)
	require.NoError(t, errors.Join(m.Set("large", filler[:7*mib], 0), m.Set("other", filler[:100*kib], 0)))
	fillUp(t, m, 0, large)
	m.View("large", func([]byte) {
		assert.NoError(t, errors.Join(m.Set("large", filler[:7*mib], 0), m.Set("other", filler[:100*kib], 0)))
	})
}

func TestAnExpiredValueMakesRoomOnlyOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := openMap(t, 4*mib)
		require.NoError(t, m.Set("k", filler[:250*kib], time.Millisecond))
		fillUp(t, m, 0, large)
		time.Sleep(time.Millisecond)
		assert.ErrorIs(t, m.Set("k", filler[:470*kib], 0), quarry.ErrOutOfMemory)
	})
}
