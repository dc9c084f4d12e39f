package cache_test

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/cache"
	"github.com/quarry-alloc/quarry/internal/testutil"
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

// source is a load that takes a second, unless its context ends.
type source struct {
	calls, cancelled atomic.Int64
	err              atomic.Pointer[error]
}

func (s *source) load(ctx context.Context) ([]byte, time.Duration, error) {
	n := s.calls.Add(1)
	select {
	case <-ctx.Done():
		s.cancelled.Add(1)
		return nil, 0, ctx.Err()
	case <-time.After(time.Second):
	}
	if err := s.err.Load(); err != nil {
		return nil, 0, *err
	}
	return []byte{'0' + byte(n)}, time.Minute, nil
}

func loadWithin(c *cache.Cache, limit time.Duration, s *source) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	value, err := c.Load(ctx, nil, "k", s.load)
	return string(value), err
}

func TestCallersLeaveALoad(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, s := open(t, mib), new(source)
		var callers, patient sync.WaitGroup
		for i := range 500 {
			callers.Go(func() {
				_, err := loadWithin(c, time.Millisecond, s)
				assert.ErrorIs(t, err, context.DeadlineExceeded)
			})
			if synctest.Wait(); i == 0 {
				patient.Go(func() {
					value, err := loadWithin(c, time.Hour, s)
					assert.Equal(t, []any{"1", nil}, []any{value, err}, "the first caller's leaving fails no other")
				})
			}
		}
		during := runtime.NumGoroutine()
		callers.Wait()
		synctest.Wait()
		assert.Less(t, runtime.NumGoroutine(), during-490)
		patient.Wait()

		c.Clear()
		_, err := loadWithin(c, time.Millisecond, s)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		value, err := loadWithin(c, time.Hour, s)
		assert.Equal(t, []any{"3", nil, int64(1)}, []any{value, err, s.cancelled.Load()}, "the last to leave ends the load, and nobody joins it then")

		value, err = loadWithin(c, 0, s)
		assert.Equal(t, []any{"3", nil}, []any{value, err}, "a hit needs no time")
		c.Clear()
		_, err = loadWithin(c, 0, s)
		assert.Equal(t, []any{context.DeadlineExceeded, int64(3)}, []any{err, s.calls.Load()})
	})
}

func TestALoadHasItsCallersValuesAndOwnsItsKey(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		type name struct{}
		c, key := open(t, mib), []byte("k")
		ctx, cancel := context.WithTimeout(context.WithValue(t.Context(), name{}, "mine"), time.Millisecond)
		defer cancel()
		_, err := c.Load(ctx, nil, cache.Key(key), func(ctx context.Context) ([]byte, time.Duration, error) {
			time.Sleep(time.Second)
			return []byte(ctx.Value(name{}).(string)), 0, nil
		})
		require.Error(t, err)
		key[0] = 'x'
		time.Sleep(2 * time.Second)
		assert.Equal(t, "mine", text(c, "k"), "a value that comes late is stored")
	})
}

func TestALoadThatEndsItsGoroutineOrPanics(t *testing.T) {
	for want, end := range map[string]func(){"Goexit": runtime.Goexit, "mine": func() { panic(errors.New("mine")) }} {
		for _, withContext := range []bool{false, true} {
			synctest.Test(t, func(t *testing.T) {
				c := open(t, mib)
				load := func() (_ []byte, _ time.Duration, _ error) {
					time.Sleep(time.Second)
					end()
					return
				}
				var callers sync.WaitGroup
				var told atomic.Int64
				for range 10 {
					callers.Go(func() {
						var err error
						panicked := testutil.PanicOf(func() {
							if withContext {
								_, err = c.Load(t.Context(), nil, "k", func(context.Context) ([]byte, time.Duration, error) { return load() })
							} else {
								_, err = c.GetOrLoad(nil, "k", load)
							}
						})
						assert.ErrorContains(t, map[string]error{"Goexit": err, "mine": panicked}[want], want)
						told.Add(1)
					})
				}
				callers.Wait()
				assert.GreaterOrEqual(t, told.Load(), int64(9)) // GetOrLoad's own goroutine ends, as load asked
				value, err := loadWithin(c, time.Hour, new(source))
				assert.Equal(t, []any{"1", nil}, []any{value, err})
			})
		}
	}
}

func TestRefreshAhead(t *testing.T) {
	refreshing := func(f func(*testing.T, *cache.Cache, *source)) {
		synctest.Test(t, func(t *testing.T) {
			c, err := cache.New(cache.Config{MaxBytes: mib, RefreshAhead: 10 * time.Second})
			require.NoError(t, err)
			defer c.Close()
			s := new(source)
			for _, wait := range []time.Duration{0, 50 * time.Second, 1, 1, time.Second / 2} {
				time.Sleep(wait)
				value, err := loadWithin(c, time.Hour, s)
				require.Equal(t, []any{"1", nil}, []any{value, err})
				if synctest.Wait(); wait == 50*time.Second {
					require.EqualValues(t, 1, s.calls.Load())
				}
			}
			require.EqualValues(t, 2, s.calls.Load(), "one reload is under way")
			f(t, c, s)
		})
	}
	refreshing(func(t *testing.T, c *cache.Cache, _ *source) {
		time.Sleep(time.Second)
		assert.Equal(t, "2", text(c, "k"))
		assert.Greater(t, ttlOf(t, c, "k"), 59*time.Second)
	})
	refreshing(func(t *testing.T, c *cache.Cache, s *source) {
		s.err.Store(new(errors.New("down")))
		time.Sleep(time.Second)
		s.err.Store(nil)
		value, err := loadWithin(c, time.Hour, s)
		assert.Equal(t, []any{"1", nil}, []any{value, err})
		time.Sleep(2 * time.Second)
		assert.Equal(t, "3", text(c, "k"))
	})
	for want, change := range map[string]func(*cache.Cache){
		"set":    func(c *cache.Cache) { assert.NoError(t, c.Set("k", []byte("set"), 0)) },
		"absent": func(c *cache.Cache) { c.Delete("k") },
	} {
		refreshing(func(t *testing.T, c *cache.Cache, _ *source) {
			change(c)
			time.Sleep(time.Second)
			assert.Equal(t, want, text(c, "k"))
		})
	}
	refreshing(func(t *testing.T, c *cache.Cache, s *source) {
		require.NoError(t, c.Close())
		synctest.Wait()
		assert.EqualValues(t, 1, s.cancelled.Load())
	})
	_, err := cache.New(cache.Config{MaxBytes: mib, RefreshAhead: -1})
	assert.ErrorContains(t, err, "RefreshAhead")
}

func TestAnAbandonedLoadDoesNotOverwriteALaterOne(t *testing.T) {
	for _, takes := range [][2]time.Duration{{time.Hour, time.Second}, {time.Second, time.Hour}} {
		synctest.Test(t, func(t *testing.T) {
			c := open(t, mib)
			for i, value := range []string{"older", "newer"} {
				ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
				_, err := c.Load(ctx, nil, "k", func(context.Context) ([]byte, time.Duration, error) {
					time.Sleep(takes[i])
					return []byte(value), 0, nil
				})
				cancel()
				require.Error(t, err)
			}
			time.Sleep(2 * time.Hour)
			assert.Equal(t, "newer", text(c, "k"))
		})
	}
}
