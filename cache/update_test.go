package cache_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/cache"
)

func text(c *cache.Cache, key string) string {
	if value, ok := c.Get(nil, key); ok {
		return string(value)
	}
	return "absent"
}

func ttlOf(t *testing.T, c *cache.Cache, key string) time.Duration {
	left, ok := c.TTL(key)
	require.True(t, ok)
	return left
}

func increment(old []byte, found bool) ([]byte, time.Duration, error) {
	if !found {
		old = make([]byte, 8)
	}
	binary.LittleEndian.PutUint64(old, binary.LittleEndian.Uint64(old)+1)
	return old, cache.KeepTTL, nil
}

func TestNoIncrementIsLost(t *testing.T) {
	const workers, each = 8, 5000
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(workers))
	c := open(t, 8*mib)
	var added atomic.Int64
	var team sync.WaitGroup
	for range workers {
		team.Go(func() {
			for i := range each {
				assert.NoError(t, c.Update("count", increment))
				_, err := c.Touch("count", time.Hour)
				assert.NoError(t, err)
				if ok, err := c.Add(keyOf(i), nil, 0); assert.NoError(t, err) && ok {
					added.Add(1)
				}
			}
		})
	}
	team.Wait()
	assert.EqualValues(t, workers*each, binary.LittleEndian.Uint64([]byte(text(c, "count"))))
	assert.EqualValues(t, each, added.Load())
}

func TestDeadlinesThroughEachCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := open(t, mib)
		must := func(ok bool, err error) bool { require.NoError(t, err); return ok }
		_, ok := c.TTL("k")
		assert.False(t, ok || must(c.Touch("k", time.Hour)))

		assert.True(t, must(c.Add("k", []byte("first..."), time.Minute)))
		time.Sleep(time.Second)
		assert.False(t, must(c.Add("k", []byte("second"), time.Hour)))
		require.NoError(t, c.Update("k", increment))
		assert.Equal(t, 59*time.Second, ttlOf(t, c, "k"))

		for _, ttl := range []time.Duration{0, 0, time.Hour, time.Millisecond} {
			assert.True(t, must(c.Touch("k", ttl)))
			assert.Equal(t, ttl, ttlOf(t, c, "k"))
		}
		assert.Equal(t, "girst...", text(c, "k"))
		time.Sleep(time.Millisecond)
		assert.False(t, must(c.Touch("k", time.Hour)), "it has expired")
		assert.True(t, must(c.Add("k", nil, time.Second)))

		require.NoError(t, c.Update("new", increment))
		assert.Zero(t, ttlOf(t, c, "new"))
		assert.Equal(t, cache.Stats{Entries: 2, Bytes: c.Stats().Bytes, Hits: 1, Expirations: 1}, c.Stats())
	})
}

func TestUpdateRunsAgainIfTheKeyChanges(t *testing.T) {
	for want, change := range map[string]func(*cache.Cache){
		"newer!":  func(c *cache.Cache) { assert.NoError(t, c.Set("k", []byte("newer"), 0)) },
		"old!":    func(c *cache.Cache) { assert.NoError(t, c.Set("k", []byte("old"), 0)) },
		"deleted": func(c *cache.Cache) { c.Delete("k") },
		"cleared": (*cache.Cache).Clear,
		"expired": func(*cache.Cache) { time.Sleep(time.Minute) },
	} {
		synctest.Test(t, func(t *testing.T) {
			c, runs := open(t, mib), 0
			require.NoError(t, c.Set("k", []byte("old"), time.Minute))
			require.NoError(t, c.Update("k", func(old []byte, found bool) ([]byte, time.Duration, error) {
				if runs++; runs == 1 {
					change(c)
				}
				if !found {
					assert.Nil(t, old)
					return []byte(want), 0, nil
				}
				return append(old, '!'), 0, nil
			}))
			assert.Equal(t, []any{want, 2}, []any{text(c, "k"), runs})
		})
	}
}

func TestAFailedUpdateChangesNothing(t *testing.T) {
	c, mine := open(t, mib), errors.New("mine")
	require.NoError(t, c.Set("k", []byte("old"), 0))
	update := func(value []byte, ttl time.Duration, err error) error {
		return c.Update("k", func(old []byte, _ bool) ([]byte, time.Duration, error) {
			clear(old)
			return value, ttl, err
		})
	}
	assert.Same(t, mine, update(nil, 0, mine))
	assert.ErrorIs(t, update(filler[:mib], 0, nil), cache.ErrTooLarge)
	assert.ErrorContains(t, update(nil, -1, nil), "negative")
	assert.ErrorContains(t, c.Update("k", nil), "nil function")
	assert.Panics(t, func() { _ = c.Update("k", func([]byte, bool) ([]byte, time.Duration, error) { panic("mine") }) })
	assert.ErrorContains(t, c.Set("k", nil, cache.KeepTTL), "KeepTTL")
	_, err := c.Touch("k", -1)
	assert.ErrorContains(t, err, "negative")
	_, err = c.Add("k", filler[:mib], 0)
	assert.ErrorIs(t, err, cache.ErrTooLarge)
	assert.Equal(t, "old", text(c, "k"))

	require.NoError(t, c.Close())
	assert.ErrorIs(t, update(nil, 0, nil), cache.ErrClosed)
	_, err = c.Touch("k", 0)
	assert.ErrorIs(t, err, cache.ErrClosed)
	_, err = c.Add("k", nil, 0)
	assert.ErrorIs(t, err, cache.ErrClosed)
	assert.ErrorIs(t, c.SetMaxBytes(mib), cache.ErrClosed)
}

func TestConditionalWritesAllocateNothing(t *testing.T) {
	nativeOnly(t)
	c, key := openOnAHeap(t, mib), []byte(fmt.Sprintf("%100d", 1))
	assert.Zero(t, testing.AllocsPerRun(2000, func() {
		_, _ = c.Add(cache.Key(key), filler[:8], time.Hour)
		_ = c.Update(cache.Key(key), increment)
		_, _ = c.Touch(cache.Key(key), time.Minute)
		c.TTL(cache.Key(key))
		c.Delete(cache.Key(key))
	}))
}

func TestEachRemovalIsToldOnceWithNoLockHeld(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := open(t, mib)
		var mu sync.Mutex
		told := map[string]cache.Cause{}
		c.OnRemove(func(key string, value []byte, why cache.Cause) {
			c.Delete("something else")
			assert.NoError(t, c.SetMaxBytes(mib))
			mu.Lock()
			defer mu.Unlock()
			assert.NotContains(t, told, key)
			assert.Equal(t, fixed.value(int(binary.BigEndian.Uint64([]byte(key[4:])))), value)
			told[key] = why
		})
		setAll(t, c, fixed, 0, 4, time.Millisecond)
		setAll(t, c, fixed, 4, 6, 0)
		setAll(t, c, fixed, 4, 5, 0)
		c.Delete(keyOf(5))
		time.Sleep(time.Millisecond)
		c.Delete(keyOf(0))
		require.NoError(t, c.Update(keyOf(1), increment))
		c.Delete(keyOf(1))
		time.Sleep(time.Second)
		synctest.Wait()
		assert.Equal(t, map[string]cache.Cause{keyOf(0): cache.Expired, keyOf(1): cache.Expired, keyOf(2): cache.Expired, keyOf(3): cache.Expired}, told)

		setAll(t, c, fixed, 10, 5000, 0)
		require.NoError(t, c.Set("large", filler[:mib/8], 0))
		assert.EqualValues(t, len(told), c.Stats().Evictions+c.Stats().Expirations)
		for n := 10; n < 5000; n++ {
			require.NotEqual(t, has(c, keyOf(n)), told[keyOf(n)] == cache.Evicted)
		}
		c.OnRemove(nil)
		before := len(told)
		setAll(t, c, fixed, 5000, 8000, 0)
		assert.Len(t, told, before)
	})
}

// Each call holds the value that it has read, and those soon come to more than the cache.
func TestUpdatesOfOneLargeValueDoNotKeepEachOtherOut(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(4))
	c := open(t, mib)
	require.NoError(t, c.Set("k", make([]byte, mib/8), 0))
	var team sync.WaitGroup
	for range 16 {
		team.Go(func() {
			for range 20 {
				assert.NoError(t, c.Update("k", func(old []byte, found bool) ([]byte, time.Duration, error) {
					runtime.Gosched()
					return increment(old, found)
				}))
			}
		})
	}
	team.Wait()
	assert.EqualValues(t, 16*20, binary.LittleEndian.Uint64([]byte(text(c, "k"))))
}
