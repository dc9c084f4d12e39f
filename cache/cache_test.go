package cache_test

import (
	"bytes"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"runtime"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/cache"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

func has(c *cache.Cache, key string) bool { return c.View(key, func([]byte) {}) }

func TestBadSettingsAreNamed(t *testing.T) {
	for config, want := range map[cache.Config]string{
		{}:                               "MaxBytes is 0",
		{MaxBytes: mib - 1}:              "MaxBytes is 1048575",
		{MaxBytes: math.MaxInt64}:        "MaxBytes is 9223372036854775807",
		{MaxBytes: mib, ProfileRate: -1}: "ProfileRate",
		{MaxBytes: mib, HugePages: quarry.HugePagesAlways}: "HugePagesAlways",
	} {
		if _, err := cache.New(config); err != nil || open(t, mib).Heap() != nil {
			assert.ErrorContains(t, err, want)
		}
	}
}

func TestAZeroCacheIsNamed(t *testing.T) {
	var c cache.Cache
	for _, call := range []func(){c.Clear, func() { has(&c, "k") }, func() { _ = c.Set("k", nil, 0) }, func() { _ = c.Close() }} {
		assert.PanicsWithValue(t, "cache: a Cache must come from cache.New", call)
	}
}

func TestARefusedSetKeepsTheOldValue(t *testing.T) {
	c := open(t, mib)
	require.NoError(t, c.Set("k", []byte("old"), 0))
	assert.ErrorIs(t, c.Set("k", filler[:mib/8+1], 0), cache.ErrTooLarge)
	assert.ErrorIs(t, c.Set(string(filler[:mib/8+1]), nil, 0), cache.ErrTooLarge)
	assert.ErrorContains(t, c.Set("k", nil, -time.Second), "ttl is -1s")
	assert.Equal(t, map[string][]byte{"k": []byte("old")}, maps.Collect(c.All()))
}

func TestKeysAndValuesOfEveryShape(t *testing.T) {
	c := open(t, 64*mib)
	for _, keyLen := range []int{0, 1, 3, 4, 8, 16, 17, 255, 256, 70_000, 8 * mib} {
		for _, valueLen := range []int{0, 1, 300 * kib, 4*mib - 1, 4 * mib, 8 * mib} {
			key, value := string(filler[:keyLen]), filler[7:][:valueLen]
			require.NoError(t, c.Set(key, value, time.Duration(valueLen%2)*math.MaxInt64))
			got, ok := c.Get([]byte("x"), key)
			require.True(t, ok && got[0] == 'x' && bytes.Equal(value, got[1:]), "%d, %d", keyLen, valueLen)
			require.True(t, c.View(key, func(v []byte) { assert.Equal(t, valueLen, cap(v), "an append must copy") }))
			require.False(t, has(c, key+"\x00"))
			require.True(t, c.Delete(key))
		}
	}
	assert.Equal(t, cache.Stats{Hits: 132, Misses: 66}, c.Stats())
}

func TestSteadyStateAllocatesNothing(t *testing.T) {
	if testutil.Asan {
		t.Skip("-asan moves locals to Go's heap")
	}
	synctest.Test(t, func(t *testing.T) {
		c := open(t, mib)
		if c.Heap() == nil {
			t.Skip("every entry is a Go allocation here")
		}
		n, dst, sum := fill(t, c, 0, small, 2*mib), make([]byte, 0, 256), 0
		assert.Zero(t, testing.AllocsPerRun(5000, func() {
			n++
			_ = c.Set(keyOf(n), small.value(n), time.Hour)
			_ = c.Set(keyOf(n), small.value(n), 0)
			dst, _ = c.Get(dst[:0], keyOf(n))
			dst, _ = c.GetOrLoad(dst[:0], keyOf(n), func() ([]byte, time.Duration, error) { return small.value(n), 0, nil })
			c.View(keyOf(n), func(value []byte) { sum += len(value) })
			c.Delete(keyOf(n - n%2*7))
		}))
		assert.Greater(t, sum, 5000*small.least)
	})
}

func TestEachKeyExpiresAtItsOwnTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, step := open(t, mib), 130*time.Millisecond
		const keys = 200
		for n := range keys {
			require.NoError(t, c.Set(keyOf(n), nil, time.Duration(n+1)*step))
		}
		for n := range keys {
			time.Sleep(step - 1)
			require.True(t, has(c, keyOf(n)))
			require.Len(t, maps.Collect(c.All()), keys-n)
			time.Sleep(time.Nanosecond)
			require.False(t, has(c, keyOf(n)) || n%2 == 0 && c.Delete(keyOf(n)))
			require.LessOrEqual(t, c.Len(), keys-n+int(2*time.Second/step))
		}
		time.Sleep(2 * time.Second)
		assert.Equal(t, cache.Stats{Hits: keys, Misses: keys, Expirations: keys}, c.Stats())
	})
}

func TestAllSeesEachLastingKeyOnce(t *testing.T) {
	c := open(t, 16*mib)
	const keys = 5000
	for n := range keys {
		require.NoError(t, c.Set(keyOf(n), small.value(n), 0))
	}
	seen, added := map[string]int{}, keys
	for key, value := range c.All() {
		seen[key]++
		require.NoError(t, c.Set(key, value, 0))
		for ; added < min(3*keys, keys+4*len(seen)); added++ { // so that the tables grow
			require.NoError(t, c.Set(keyOf(added), nil, 0))
		}
	}
	for n := range added {
		require.True(t, seen[keyOf(n)] == 1 || n >= keys && seen[keyOf(n)] == 0, n)
	}
	for range c.All() {
		break
	}
	assert.Zero(t, c.Stats().Hits)

	c.Clear()
	assert.Equal(t, cache.Stats{}, c.Stats())
	assert.Empty(t, maps.Collect(c.All()))
}

func TestAViewThatPanicsHoldsNothing(t *testing.T) {
	c := open(t, mib) // whose Close would wait for ever
	require.NoError(t, c.Set("k", nil, 0))
	assert.PanicsWithValue(t, "mine", func() { c.View("k", func([]byte) { panic("mine") }) })
}

// block starts a View of key that lasts until the function that it returns is called. That
// reports whether the value was still as the View first saw it.
func block(t *testing.T, c *cache.Cache, key string) (release func() bool) {
	entered, goOn, intact := make(chan bool), make(chan struct{}), make(chan bool)
	go func() {
		same := false
		if !c.View(key, func(value []byte) {
			before := bytes.Clone(value)
			entered <- true
			<-goOn
			same = bytes.Equal(before, value)
		}) {
			entered <- false
		}
		intact <- same
	}()
	require.True(t, <-entered)
	return func() bool { close(goOn); return <-intact }
}

func TestBlockedViewsHoldBackOnlyTheirEntries(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const budget, views = 8 * mib, 40
		c := open(t, budget)
		var releases []func() bool
		n := 0
		for range views {
			n = fill(t, c, n, small, budget/2/views)
			releases = append(releases, block(t, c, keyOf(n-1)))
		}
		c.Clear()
		for _, s := range []sizes{small, large, {mib / 2, mib}} {
			n = fill(t, c, n, s, 2*budget)
			time.Sleep(time.Minute)
			assert.Greater(t, c.Stats().Bytes, int64(budget*3/4))
			assert.InDelta(t, views*200, c.Stats().Held, views*150)
		}
		for _, release := range releases {
			assert.True(t, release())
		}
		time.Sleep(2 * time.Second)
		assert.Zero(t, c.Stats().Held)
	})
}

func TestWhenViewsHoldAllTheMemory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, value := open(t, mib), filler[:110*kib]
		require.NoError(t, c.Set("k", []byte("old"), 0))
		var releases []func() bool
		for c.Set("viewed", value, 0) == nil {
			releases = append(releases, block(t, c, "viewed"))
			require.True(t, c.Delete("viewed"))
		}
		require.GreaterOrEqual(t, len(releases), 8)
		err := c.Set("k", value, 0)
		assert.ErrorIs(t, err, quarry.ErrOutOfMemory)
		assert.ErrorContains(t, err, "Views")
		got, _ := c.Get(nil, "k")
		assert.Equal(t, "old", string(got))

		time.AfterFunc(50*time.Millisecond, func() { assert.True(t, releases[0]()) })
		assert.NoError(t, c.Set("k", value, 0), "it waits a little for one to leave")
		for _, release := range releases[1:] {
			assert.True(t, release())
		}
	})
}

func TestCloseWaitsForAView(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := open(t, mib)
		fill(t, c, 0, small, mib/2)
		release, closed := block(t, c, keyOf(0)), make(chan error)
		go func() { closed <- c.Close() }()
		select {
		case err := <-closed:
			t.Fatalf("Close did not wait, and returned %v", err)
		case <-time.After(time.Second):
		}
		assert.True(t, release())
		require.NoError(t, <-closed)

		assert.ErrorIs(t, c.Set("k", nil, 0), quarry.ErrClosed)
		assert.False(t, has(c, keyOf(1)) || c.Delete(keyOf(1)))
		c.Clear()
		assert.Empty(t, maps.Collect(c.All()))
		assert.Equal(t, cache.Stats{Hits: 1, Misses: 1}, c.Stats())
		if h := c.Heap(); h != nil {
			assert.Zero(t, h.Stats().Mapped)
		}
	})
}

// Each value is its key's byte repeated, so one that is freed or reused while it is read
// comes out wrong.
func TestEveryCallBesideEveryOther(t *testing.T) {
	seed := testutil.Seed(t)
	for round := range uint64(12) {
		c := open(t, mib)
		var team errgroup.Group
		for id := range uint64(8) {
			team.Go(func() (err error) {
				rng := rand.New(rand.NewPCG(seed+round, id))
				for i := 0; i < 1000 && err == nil; i++ {
					n := rng.IntN(600)
					check := func(value []byte) {
						if runtime.Gosched(); bytes.Count(value, []byte{byte(n)}) != len(value) {
							err = fmt.Errorf("key %d has a wrong value", n)
						}
					}
					value := bytes.Repeat([]byte{byte(n)}, rng.IntN(mib/8>>rng.IntN(12)+1))
					switch op := rng.IntN(1000); {
					case op < 450:
						if failure := c.Set(keyOf(n), value, time.Duration(op%3)*time.Millisecond); failure != cache.ErrClosed { //nolint:errorlint // it is not wrapped
							err = failure
						}
					case op < 700:
						c.View(keyOf(n), check)
					case op < 850:
						got, _ := c.Get(nil, keyOf(n))
						check(got)
					case op < 900:
						got, _ := c.GetOrLoad(nil, keyOf(n), func() ([]byte, time.Duration, error) { return value, 0, nil })
						check(got)
					case op < 995:
						c.Delete(keyOf(n))
					case op < 997:
						c.Clear()
					case op < 999:
						for key, value := range c.All() {
							n = int(key[11])
							check(value)
						}
					case round%2 == 1:
						err = c.Close()
					}
				}
				return err
			})
		}
		require.NoError(t, team.Wait())
	}
}

func TestManyLargestValuesAtOnce(t *testing.T) {
	c := open(t, 4*mib)
	var team errgroup.Group
	for id := range 16 {
		team.Go(func() (err error) {
			for i := 0; i < 200 && err == nil; i++ {
				err = c.Set(keyOf(id*1000+i%7), filler[:4*mib/8>>(id%2*(i%14))], 0)
			}
			return err
		})
	}
	require.NoError(t, team.Wait())
}

// Only the race detector can fail this.
func TestAReadFollowsTheWriteThatItSees(t *testing.T) {
	c := open(t, mib)
	require.NoError(t, c.Set("k", []byte("0"), 0))
	var shared [2]string
	var writer sync.WaitGroup
	writer.Go(func() {
		shared[0] = "set"
		assert.NoError(t, c.Set("k", []byte("1"), 0))
	})
	for got := []byte("0"); string(got) == "0"; runtime.Gosched() {
		got, _ = c.Get(got[:0], "k")
	}
	seen := shared[0]
	require.NoError(t, c.Set("other", nil, 0))
	writer.Go(func() {
		shared[1] = "deleted"
		c.Delete("k")
	})
	for has(c, "k") {
		runtime.Gosched()
	}
	assert.Equal(t, "set deleted", strings.Join([]string{seen, shared[1]}, " "))
	writer.Wait()
}
