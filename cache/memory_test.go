package cache_test

import (
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/cache"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

func openOnAHeap(t *testing.T, maxBytes int64) *cache.Cache {
	c := open(t, maxBytes)
	if c.Heap() == nil {
		t.Skip("there is no heap here")
	}
	return c
}

// payload returns the bytes of all keys and values, and the part that is in values of one
// range of sizes.
func payload(c *cache.Cache, of sizes) (all, part int64) {
	for key, value := range c.All() {
		if all += int64(len(key) + len(value)); len(value) >= of.least && len(value) <= of.most {
			part += int64(len(key) + len(value))
		}
	}
	return all, part
}

func TestTheCacheStaysFullAsSizesShift(t *testing.T) {
	nativeOnly(t)
	for _, budget := range []int64{mib, 3*mib + 12345, 16 * mib} {
		phases := []sizes{small, large, {300, 1000}, {20 * kib, int(budget / 16)}, {50, 16 * kib}, small}
		testutil.Rand(t).Shuffle(len(phases), func(i, j int) { phases[i], phases[j] = phases[j], phases[i] })
		c := openOnAHeap(t, budget)
		n := fill(t, c, 0, phases[0], budget)
		for _, s := range phases[1:] {
			for range 8 {
				n = fill(t, c, n, s, budget/4)
				require.Greater(t, c.Stats().Bytes, budget*9/10, "in the shift to %v", s)
				require.LessOrEqual(t, c.Heap().Stats().Committed, budget+budget/32+3*mib)
			}
			all, current := payload(c, s)
			assert.Greater(t, all, budget*3/4, s)
			assert.Greater(t, current, all*3/4, s)
		}
	}
}

func TestASmallCacheOfEverySizeStaysUseful(t *testing.T) {
	rng := testutil.Rand(t)
	for _, budget := range []int64{mib, 4 * mib, 20 * mib} {
		for _, most := range []int{16 * kib, int(budget / 32)} {
			c, sum, samples := openOnAHeap(t, budget), int64(0), int64(0)
			for n, written := 0, int64(0); written < 5*budget; n++ {
				size := rng.IntN(most>>rng.IntN(10) + 1)
				require.NoError(t, c.Set(keyOf(n), filler[:size], 0))
				if written += int64(size); written > 2*budget {
					sum, samples = sum+c.Stats().Bytes, samples+1
				}
			}
			all, _ := payload(c, small)
			assert.Greater(t, sum/samples, budget*8/10)
			assert.Greater(t, all, budget*6/10)
		}
	}
}

func TestOneLargeValueEvictsOnlyItsShare(t *testing.T) {
	nativeOnly(t)
	const budget = 32 * mib
	c := openOnAHeap(t, budget)
	fill(t, c, 0, small, budget)
	before := c.Len()
	require.NoError(t, c.Set("large", filler[:budget/8], 0))
	assert.Greater(t, c.Len(), before*84/100)
}

func TestNothingIsEvictedWhileThereIsRoom(t *testing.T) {
	const budget = 4 * mib
	c := openOnAHeap(t, budget)
	for range 5 {
		fill(t, c, 0, small, budget*3/4)
	}
	assert.Zero(t, c.Stats().Evictions)
}

func TestMemoryComesBackUnasked(t *testing.T) {
	nativeOnly(t)
	const budget = 32 * mib
	for name, remove := range map[string]func(c *cache.Cache, n int){
		"expiry":   func(c *cache.Cache, n int) { assert.NoError(t, c.Set(keyOf(n), small.value(n), time.Second)) },
		"deletion": func(c *cache.Cache, n int) { c.Delete(keyOf(n)) },
	} {
		synctest.Test(t, func(t *testing.T) {
			c := openOnAHeap(t, budget)
			keys := fill(t, c, 0, small, budget*2/3)
			full := c.Heap().Stats().Committed
			for n := range keys {
				if n%10 != 0 {
					remove(c, n)
				}
			}
			time.Sleep(3 * time.Second)
			assert.Equal(t, (keys+9)/10, c.Len(), name)
			assert.Less(t, c.Heap().Stats().Committed, full/5, name)

			c.Clear()
			time.Sleep(time.Second)
			assert.Less(t, c.Heap().Stats().Committed, int64(300*kib), name)
		})
	}
}

func TestGosHeapDoesNotGrowWithTheEntries(t *testing.T) {
	live := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	c := openOnAHeap(t, 8*mib)
	before := live()
	fill(t, c, 0, sizes{0, 8}, 6*mib)
	require.Greater(t, c.Len(), 150_000)
	assert.Less(t, live()-before, int64(64*kib))
}

// A View keeps a slab of these values, which is 15 times as large as one.
func TestViewsThatKeepSlabs(t *testing.T) {
	testutil.NeedSmallPages(t)
	const budget = 32 * mib
	for every, fits := range map[int]bool{22: true, 15: false} {
		synctest.Test(t, func(t *testing.T) {
			c := openOnAHeap(t, budget)
			// A change of P while filling mixes the slabs' keys. One slab may then have no View,
			// and that is just enough to let the large value in.
			procs := runtime.GOMAXPROCS(1)
			keys := fill(t, c, 0, sizes{15_000, 15_000}, budget*96/100)
			runtime.GOMAXPROCS(procs)
			var releases []func() bool
			for n := 0; n < keys; n += every {
				releases = append(releases, block(t, c, keyOf(n)))
			}
			for range 6 {
				if err := c.Set("large", filler[:budget/8], 0); fits {
					assert.NoError(t, err)
				} else {
					assert.ErrorIs(t, err, quarry.ErrOutOfMemory)
					assert.ErrorContains(t, err, "Views keep")
				}
				assert.Greater(t, c.Len(), keys/2)
			}
			time.AfterFunc(50*time.Millisecond, func() {
				for _, release := range releases {
					assert.True(t, release())
				}
			})
			assert.NoError(t, c.Set("large", filler[:budget/8], 0), "it waits a little for them to leave")
			time.Sleep(time.Second)
		})
	}
}

// However nearly a value fits beside the pages that cannot be freed, asking again and again
// leaves the other entries be.
func TestRefusedSetsDoNotEmptyTheCache(t *testing.T) {
	nativeOnly(t)
	testutil.NeedSmallPages(t)
	// Large values are rounded up in steps, so how nearly one fits varies with the budget.
	for name, c := range map[string]struct{ budget, old, viewed int }{
		"slabs alone":             {budget: 44 * mib},
		"more slabs":              {budget: 54 * mib},
		"a small old value":       {budget: 46 * mib, old: 200 * kib},
		"a large old value":       {budget: 48 * mib, old: 3 * mib},
		"a View of a large value": {budget: 56 * mib, viewed: 3 * mib},
	} {
		synctest.Test(t, func(t *testing.T) {
			kept := openOnAHeap(t, int64(c.budget))
			var releases []func() bool
			keys := fill(t, kept, 0, sizes{15_000, 15_000}, int64(c.budget*97/100-c.old-c.viewed))
			require.NoError(t, kept.Set("large", filler[:c.old], 0))
			require.NoError(t, kept.Set("viewed", filler[:c.viewed], 0))
			releases = append(releases, block(t, kept, "viewed"))
			for n := 0; n < keys; n += 7 {
				if _, present := kept.Get(nil, keyOf(n)); present {
					releases = append(releases, block(t, kept, keyOf(n)))
				}
			}
			least, size := keys, c.budget/8
			for ; size > 64*kib && kept.Set("large", filler[:size], 0) != nil; size -= size / 256 {
				least = min(least, kept.Len())
			}
			assert.Less(t, size, c.budget/8, "%s: none was refused", name)
			assert.Greater(t, size, 64*kib, "%s: all were refused", name)
			assert.Greater(t, least, keys*3/4, name)
			for _, release := range releases {
				assert.True(t, release())
			}
		})
	}
}
