package cache_test

import (
	"fmt"
	"math/rand/v2"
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

// eachSize runs f on caches of several sizes, each with about so many entries of s when it is full.
func eachSize(t *testing.T, f func(t *testing.T, c *cache.Cache, s sizes, entries int)) {
	nativeOnly(t)
	for _, c := range []struct {
		budget int64
		sizes  sizes
	}{{mib, fixed}, {3 * mib, small}, {16 * mib, large}} {
		t.Run(fmt.Sprint(c.budget/mib, "MiB"), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				probe := openOnAHeap(t, c.budget)
				fill(t, probe, 0, c.sizes, c.budget)
				f(t, open(t, c.budget), c.sizes, probe.Len())
			})
		})
	}
}

func setAll(t *testing.T, c *cache.Cache, s sizes, from, to int, ttl time.Duration) {
	for n := from; n < to; n++ {
		if err := c.Set(keyOf(n), s.value(n), ttl); err != nil {
			t.Fatal(err)
		}
	}
}

func TestTheExpiredGoFirst(t *testing.T) {
	for _, percent := range []int{90, 55} {
		eachSize(t, func(t *testing.T, c *cache.Cache, s sizes, entries int) {
			const ttl = 1234 * time.Millisecond
			mortal, all := entries*percent/100, entries*9/10
			setAll(t, c, s, 0, mortal, ttl)
			setAll(t, c, s, mortal, all, 0)
			require.EqualValues(t, 1, share(c, 0, mortal))
			time.Sleep(ttl)
			setAll(t, c, s, all, all+entries/2, 0)
			assert.EqualValues(t, 1, share(c, mortal, all+entries/2))
			assert.Zero(t, c.Stats().Evictions)
		})
	}
}

func TestWorkingSetsFollowEachOther(t *testing.T) {
	const other = 1 << 30
	for name, c := range map[string]struct {
		percent, learning int // learning is how many sets may be taken for scans
		before            func(c *cache.Cache, s sizes, entries int)
	}{
		"half": {percent: 50}, "a third": {percent: 30}, "two fifths": {percent: 42}, "two thirds": {percent: 66, learning: 2},
		"after unread entries": {50, 0, func(c *cache.Cache, s sizes, entries int) { setAll(t, c, s, other, other+entries, 0) }},
		"after a scan": {50, 0, func(c *cache.Cache, s sizes, entries int) {
			readThrough(t, c, s, 3*entries, func(i int) int { return other + i })
		}},
		"after skewed reads": {50, 2, func(c *cache.Cache, s sizes, entries int) {
			zipf := rand.NewZipf(testutil.Rand(t), 1.01, 1, uint64(20*entries))
			readThrough(t, c, s, 8*entries, func(int) int { return other + int(zipf.Uint64()) })
		}},
	} {
		eachSize(t, func(t *testing.T, cached *cache.Cache, s sizes, entries int) {
			if c.before != nil {
				c.before(cached, s, entries)
			}
			size := entries * c.percent / 100
			for set := range 6 {
				for pass := range 3 {
					hits := readThrough(t, cached, s, size, func(i int) int { return set*size + i })
					assert.True(t, pass == 0 || set < c.learning || hits > size*85/100, "%s: pass %d over set %d has %d hits in %d", name, pass, set, hits, size)
				}
			}
		})
	}
}

func readThrough(t *testing.T, c *cache.Cache, s sizes, requests int, key func(i int) int) (hits int) {
	for i := range requests {
		if n := key(i); has(c, keyOf(n)) {
			hits++
		} else {
			setAll(t, c, s, n, n+1, 0)
		}
	}
	return hits
}

func TestThreeQuartersSurviveAScan(t *testing.T) {
	eachSize(t, func(t *testing.T, c *cache.Cache, s sizes, entries int) {
		hot := entries * 3 / 4
		setAll(t, c, s, 0, hot, 0)
		share(c, 0, hot)
		setAll(t, c, s, hot, 4*entries, 0)
		assert.Greater(t, share(c, 0, hot), 0.95)
	})
}

func TestAWriteIsSafeAfterEveryKeyWasSetTwice(t *testing.T) {
	for name, stride := range map[string]int{"at once": 1, "in a second pass": 1 << 30} {
		eachSize(t, func(t *testing.T, c *cache.Cache, s sizes, entries int) {
			for n := 0; n < entries; n += stride {
				setAll(t, c, s, n, min(n+stride, entries), 0)
				setAll(t, c, s, n, min(n+stride, entries), 0)
			}
			setAll(t, c, s, entries, entries+entries/64, 0)
			assert.EqualValues(t, 1, share(c, entries, entries+entries/64), name)
		})
	}
}

func TestRefusedSetsWaitSideBySide(t *testing.T) {
	for _, size := range []int{mib, 300 * kib} {
		synctest.Test(t, func(t *testing.T) {
			c := openOnAHeap(t, 8*mib)
			require.NoError(t, c.Set("small", nil, 0))
			var releases []func() bool
			for n := 0; c.Set(keyOf(n), filler[:size], 0) == nil; n++ {
				releases = append(releases, block(t, c, keyOf(n)))
				c.Delete(keyOf(n))
			}
			var setters sync.WaitGroup
			start := time.Now()
			for n := range 40 {
				setters.Go(func() { assert.ErrorIs(t, c.Set(keyOf(n), filler[:size], 0), quarry.ErrOutOfMemory) })
			}
			time.Sleep(10 * time.Millisecond)
			assert.True(t, c.Delete("small"))
			assert.Equal(t, 10*time.Millisecond, time.Since(start))
			setters.Wait()
			assert.Equal(t, 100*time.Millisecond, time.Since(start))
			for _, release := range releases {
				release()
			}
		})
	}
}

func TestAWriteThatCannotFitEvictsNothing(t *testing.T) {
	nativeOnly(t)
	testutil.NeedSmallPages(t)
	for _, deleted := range []bool{false, true} {
		for _, size := range []int{7*mib - 100, 3*mib - 100} {
			synctest.Test(t, func(t *testing.T) {
				c := openOnAHeap(t, 60*mib)
				var releases []func() bool
				for n := range 59*mib/size - 1 {
					require.NoError(t, c.Set(fmt.Sprint("viewed", n), filler[:size], 0))
					if releases = append(releases, block(t, c, fmt.Sprint("viewed", n))); deleted {
						c.Delete(fmt.Sprint("viewed", n))
					}
				}
				require.NoError(t, c.Set("large", filler[:size], 0))
				fill(t, c, 0, small, mib)
				for range 3 {
					assert.ErrorIs(t, c.Set("large", filler[1:size], 0), quarry.ErrOutOfMemory)
				}
				assert.Zero(t, c.Stats().Evictions)
				for _, release := range releases {
					release()
				}
				assert.NoError(t, c.Set("large", filler[1:size], 0))
			})
		}
	}
}

func TestManyPsKeepFewCaches(t *testing.T) {
	nativeOnly(t)
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(128))
	c := openOnAHeap(t, 8*mib)
	require.NoError(t, c.Set("first", nil, 0))
	before := c.Heap().Stats().Metadata
	var writers sync.WaitGroup
	for w := range 128 {
		writers.Go(func() { fill(t, c, w<<20, sizes{10, 9000}, mib) })
	}
	writers.Wait()
	assert.Less(t, c.Heap().Stats().Metadata-before, int64(16*mib))
}
