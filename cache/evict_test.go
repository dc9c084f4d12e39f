package cache_test

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/cache"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

var fixed = sizes{470, 470}

// capacity returns how many entries of the fixed size a small cache holds.
func capacity(t *testing.T) int {
	c := open(t, mib)
	fill(t, c, 0, fixed, 2*mib)
	return c.Len()
}

// hitRatio reads so many keys, and writes those that miss.
func hitRatio(t *testing.T, c *cache.Cache, requests int, key func(i int) int) float64 {
	hits := 0
	for i := range requests {
		if n := key(i); has(c, keyOf(n)) {
			hits++
		} else if err := c.Set(keyOf(n), fixed.value(n), 0); err != nil {
			t.Fatal(err)
		}
	}
	return float64(hits) / float64(requests)
}

func share(c *cache.Cache, from, to int) float64 {
	present := 0
	for n := from; n < to; n++ {
		if has(c, keyOf(n)) {
			present++
		}
	}
	return float64(present) / float64(to-from)
}

func TestAScanDoesNotFlushWhatWasRead(t *testing.T) {
	entries := capacity(t)
	for name, scan := range map[string]func(*cache.Cache){
		"of writes": func(c *cache.Cache) { fill(t, c, entries, fixed, 10*mib) },
		"of misses": func(c *cache.Cache) { hitRatio(t, c, 10*entries, func(i int) int { return entries + i }) },
	} {
		c := open(t, mib)
		hitRatio(t, c, 2*entries, func(i int) int { return i % (entries / 2) })
		scan(c)
		assert.Greater(t, share(c, 0, entries/2), 0.95, name)
	}
}

func TestWithNoReadsTheOldestGoFirst(t *testing.T) {
	c := open(t, mib)
	n := fill(t, c, 0, fixed, 5*mib)
	assert.Greater(t, share(c, n-c.Len()*3/4, n), 0.99)
}

func TestTheNextReadSeesAWrite(t *testing.T) {
	entries, c := capacity(t), open(t, mib)
	hitRatio(t, c, 10*entries, func(i int) int { return i % (2 * entries) }) // where the newest is the best victim
	for n := 2 * entries; n < 4*entries; n++ {
		require.NoError(t, c.Set(keyOf(n), fixed.value(n), 0))
		require.True(t, n < 2*entries+10 || has(c, keyOf(n-10)))
	}
}

// Each bound is near the best that any policy could do, and far from what LRU or LFU does on
// one of the others.
func TestEvictionLearnsThePattern(t *testing.T) {
	entries, rng := capacity(t), testutil.Rand(t)
	zipf := rand.NewZipf(rng, 1.01, 1, uint64(20*entries))
	best := 0 // hits of a cache that knows the most popular keys
	for range 100_000 {
		if int(zipf.Uint64()) < entries {
			best++
		}
	}
	for _, c := range []struct {
		name  string
		key   func(i int) int
		least float64
	}{
		{"skewed", func(int) int { return int(zipf.Uint64()) }, float64(best)/100_000 - 0.03},
		{"looping", func(i int) int { return i % (2 * entries) }, 0.42},
		{"sliding", func(i int) int { return i/10 + rng.IntN(entries*3/4) }, 0.87},
		{"switching", func(i int) int { return i/(20*entries)<<20 + rng.IntN(entries*3/4) }, 0.9},
	} {
		cache := open(t, mib)
		hitRatio(t, cache, 20*entries, c.key)
		ratio := hitRatio(t, cache, 40*entries, func(i int) int { return c.key(20*entries + i) })
		t.Logf("%s: %.3f", c.name, ratio)
		assert.Greater(t, ratio, c.least, c.name)
	}
}

func TestAScanOfOtherSizesDoesNotFlushEither(t *testing.T) {
	nativeOnly(t)
	const budget = 8 * mib
	for _, hotSize := range []int{200, 20 * kib, 250 * kib} {
		for _, scanSize := range []int{100, 20 * kib, 250 * kib} {
			for _, percent := range []int{20, 60} {
				c := open(t, budget)
				if c.Heap() == nil {
					t.Skip("an entry costs more here")
				}
				hot := fill(t, c, 0, sizes{hotSize, hotSize}, int64(budget/100*percent))
				require.EqualValues(t, 1, share(c, 0, hot))
				for n := range min(10*budget/scanSize, 120_000) {
					require.False(t, has(c, keyOf(hot+n)))
					require.NoError(t, c.Set(keyOf(hot+n), filler[:scanSize], 0))
				}
				assert.Greater(t, share(c, 0, hot), 0.9, "%d%% in values of %d bytes, and a scan of %d", percent, hotSize, scanSize)
			}
		}
	}
}
