package cache_test

import (
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/cache"
)

// slow returns a load that takes a second, and counts its calls.
func slow(value []byte, ttl time.Duration, err error, calls *int) func() ([]byte, time.Duration, error) {
	return func() ([]byte, time.Duration, error) {
		*calls++
		time.Sleep(time.Second)
		return value, ttl, err
	}
}

func TestConcurrentMissesShareOneLoad(t *testing.T) {
	failure := errors.New("the source is down")
	for _, c := range []struct {
		value        []byte
		err, wantErr error
		want         string
	}{
		{[]byte("value"), nil, nil, "value"},
		{nil, nil, nil, ""},
		{[]byte("ignored"), failure, failure, ""},
		{filler[:mib], nil, cache.ErrTooLarge, string(filler[:mib])},
	} {
		synctest.Test(t, func(t *testing.T) {
			cached, calls := open(t, mib), 0
			var callers sync.WaitGroup
			for range 20 {
				callers.Go(func() {
					got, err := cached.GetOrLoad([]byte("dst:"), "k", slow(c.value, time.Minute, c.err, &calls))
					assert.ErrorIs(t, err, c.wantErr)
					assert.True(t, "dst:"+c.want == string(got))
					clear(got) // each has its own
				})
			}
			callers.Wait()
			assert.Equal(t, 1, calls)
			assert.EqualValues(t, 20, cached.Stats().Misses)
			assert.Equal(t, c.wantErr == nil, has(cached, "k"))
			time.Sleep(time.Minute)
			assert.False(t, has(cached, "k"))
		})
	}
}

func TestAChangeOvertakesALoad(t *testing.T) {
	for want, change := range map[string]func(*cache.Cache){
		"set":     func(c *cache.Cache) { assert.NoError(t, c.Set("k", []byte("set"), 0)) },
		"deleted": func(c *cache.Cache) { c.Delete("k") },
		"cleared": (*cache.Cache).Clear,
	} {
		synctest.Test(t, func(t *testing.T) {
			c := open(t, mib)
			var first sync.WaitGroup
			first.Go(func() {
				got, err := c.GetOrLoad(nil, "k", slow([]byte("stale"), 0, nil, new(int)))
				assert.NoError(t, err)
				assert.Equal(t, "stale", string(got))
			})
			synctest.Wait()
			change(c)
			got, err := c.GetOrLoad(nil, "k", func() ([]byte, time.Duration, error) { return []byte(want), 0, nil })
			require.NoError(t, err)
			assert.Equal(t, want, string(got), "a later call does not share it")
			first.Wait()
			got, _ = c.Get(nil, "k")
			assert.Equal(t, want, string(got), "and it is not stored")
		})
	}
}

func TestALoadThatPanicsOrIsNil(t *testing.T) {
	c := open(t, mib)
	assert.Panics(t, func() {
		_, _ = c.GetOrLoad(nil, "k", func() ([]byte, time.Duration, error) { panic("mine") })
	})
	_, err := c.GetOrLoad(nil, "k", nil)
	assert.ErrorContains(t, err, "nil load")
	got, err := c.GetOrLoad(nil, "k", func() ([]byte, time.Duration, error) { return []byte("v"), 0, nil })
	assert.NoError(t, err)
	assert.Equal(t, "v", string(got))
}
