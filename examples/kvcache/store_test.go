package main

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/quarry-alloc/quarry/internal/testutil"
)

// eachStore runs test on both stores, each as small as it can be.
func eachStore(t *testing.T, test func(t *testing.T, s store)) {
	t.Run("go", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) { test(t, newGoStore(minShard)) })
	})
	t.Run("quarry", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			t.Setenv("GOGC", "100") // which leaves the runtime's setting alone
			mem, err := openQuarryMemory(config{cacheBytes: minShard}, 0)
			require.NoError(t, err)
			defer func() { assert.NoError(t, mem.close()) }()
			test(t, mem.store)
		})
	})
}

func get(s store, key string) (value string, ok bool) {
	ok = s.View(key, func(b []byte) { value = string(b) })
	return value, ok
}

func TestStoreAgainstModel(t *testing.T) {
	eachStore(t, func(t *testing.T, s store) {
		rng, values := testutil.Rand(t), map[string]string{}
		for i := range 10000 {
			key := fmt.Sprint("key", rng.IntN(60))
			want, present := values[key]
			switch rng.IntN(8) {
			case 0, 1, 2:
				values[key] = strings.Repeat(fmt.Sprint(i), rng.IntN(50))
				buf := []byte(values[key])
				require.NoError(t, s.Set(key, buf, 0))
				clear(buf) // the store must have its own copy
			case 3:
				require.Equal(t, present, s.Delete(key))
				delete(values, key)
			default:
				got, ok := get(s, key)
				require.Equal(t, present, ok, key)
				require.Equal(t, want, got)
			}
			require.EqualValues(t, len(values), s.Stats().Entries)
		}
	})
}

func TestGoStoreEvictsLeastRecentlyUsed(t *testing.T) {
	s, value := newGoStore(minShard), make([]byte, maxValue) // one shard, with room for three
	for _, key := range []string{"a", "b", "c"} {
		require.NoError(t, s.Set(key, value, 0))
	}
	get(s, "a")
	require.NoError(t, s.Set("d", value, 0))
	for key, want := range map[string]bool{"a": true, "b": false, "c": true, "d": true} {
		_, ok := get(s, key)
		assert.Equal(t, want, ok, key)
	}
	assert.Equal(t, cacheStats{Entries: 3, Bytes: 3 * (1 + maxValue + goOverhead), Hits: 4, Misses: 1, Evictions: 1}, readCacheStats(s))
}

func TestLargeValuesDisplaceOnlyTheirShare(t *testing.T) {
	eachStore(t, func(t *testing.T, s store) {
		for i := range 150_000 {
			require.NoError(t, put(s, fmt.Sprint(i), make([]byte, 50), 0))
		}
		before := s.Stats().Entries
		for i := range 10 {
			require.NoError(t, put(s, fmt.Sprint("big", i), make([]byte, 100<<10), 0))
		}
		assert.Greater(t, s.Stats().Entries, before*7/10)
	})
}

// Every value is one byte repeated, so one that is read while it is replaced,
// freed or reused comes out mixed, or with the wrong length for its byte.
func TestConcurrentUse(t *testing.T) {
	eachStore(t, func(t *testing.T, s store) {
		seed := testutil.Seed(t)
		valueOf := func(b byte) []byte { return bytes.Repeat([]byte{b}, 1+400*int(b)) }
		var g errgroup.Group
		for id := range uint64(8) {
			g.Go(func() error {
				rng := rand.New(rand.NewPCG(seed, id))
				for range 500 {
					key := fmt.Sprint(rng.IntN(400))
					switch rng.IntN(8) {
					case 0:
						s.Delete(key)
					case 1, 2, 3:
						if err := s.Set(key, valueOf(byte(rng.Uint32())), 0); err != nil {
							return err
						}
					default:
						if got, ok := get(s, key); ok && got != string(valueOf(got[0])) {
							return fmt.Errorf("key %s holds a mixed value", key)
						}
					}
				}
				return nil
			})
		}
		require.NoError(t, g.Wait())
		assert.Positive(t, s.Stats().Hits)
		assert.Positive(t, s.Stats().Evictions)
	})
}

func TestPreload(t *testing.T) {
	c := newGoStore(minShard)
	longest := strings.Repeat("k", maxKey) + "\t" + strings.Repeat("v", maxValue) + "\r\n"
	require.NoError(t, preload(t.Context(), c, strings.NewReader(longest+"a\t1\t2\r\nb\t\nc\tlast")))
	for key, want := range map[string]string{"a": "1\t2", "b": "", "c": "last"} {
		got, ok := get(c, key)
		assert.True(t, ok, key)
		assert.Equal(t, want, got)
	}

	for want, input := range map[string]string{
		"line 2: no tab":  "a\t1\nb\n",
		"line 1: a key":   "\tvalue\n",
		"line 3: a value": "a\t\nb\t\nc\t" + strings.Repeat("v", 2*maxValue),
	} {
		assert.ErrorContains(t, preload(t.Context(), c, strings.NewReader(input)), want)
	}
}
