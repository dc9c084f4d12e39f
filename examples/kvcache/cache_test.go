package main

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/api/apitest"
	"github.com/quarry-alloc/quarry/checked"
	"github.com/quarry-alloc/quarry/internal/testseed"
)

// eachStore runs test on both stores. The Quarry store's allocator poisons what
// is freed and reports what is leaked.
func eachStore(t *testing.T, test func(t *testing.T, newStore func() store)) {
	t.Run("go", func(t *testing.T) { test(t, newGoStore) })
	t.Run("quarry", func(t *testing.T) {
		a := checked.ForTest(t, nil)
		test(t, func() store { return newQuarryStore(a) })
	})
}

func newTestCache(t *testing.T, limit int64, newStore func() store) *cache {
	c := newCache(limit, newStore)
	t.Cleanup(c.close)
	return c
}

func TestStoreAgainstModel(t *testing.T) {
	eachStore(t, func(t *testing.T, newStore func() store) {
		rng := testseed.Rand(t)
		s := newStore()
		defer s.free()
		require.NoError(t, s.put("k", nil))
		overhead := s.size() - 1
		require.True(t, s.evict())

		values := map[string]string{}
		var order []string // oldest first
		forget := func(key string) {
			order = slices.DeleteFunc(order, func(k string) bool { return k == key })
		}
		for i := range 10000 {
			key := fmt.Sprint("key", rng.IntN(60))
			want, present := values[key]
			switch rng.IntN(8) {
			case 0, 1, 2:
				values[key] = strings.Repeat(fmt.Sprint(i), rng.IntN(50))
				buf := []byte(values[key])
				require.NoError(t, s.put(key, buf))
				clear(buf) // the store must have its own copy
				forget(key)
				order = append(order, key)
			case 3:
				require.Equal(t, present, s.delete(key))
				delete(values, key)
				forget(key)
			case 4:
				require.Equal(t, len(order) > 0, s.evict())
				if len(order) > 0 {
					delete(values, order[0])
					order = order[1:]
				}
			default:
				got, ok := s.get(key)
				require.Equal(t, present, ok, key)
				require.Equal(t, want, string(got))
				if ok {
					forget(key)
					order = append(order, key)
				}
			}
			var size int64
			for k, v := range values {
				size += int64(len(k)+len(v)) + overhead
			}
			require.Equal(t, len(values), s.len())
			require.Equal(t, size, s.size())
		}
	})
}

func TestFailedPutChangesNothing(t *testing.T) {
	for n := 1; ; n++ {
		a := apitest.FailNth(checked.ForTest(t, nil), n)
		s := newQuarryStore(a)
		want := map[string]string{}
		for i := range 12 {
			key, value := fmt.Sprint(i%8), strings.Repeat("v", 40*i)
			size := s.size()
			if err := s.put(key, []byte(value)); err != nil {
				require.ErrorIs(t, err, api.ErrOutOfMemory)
				require.Equal(t, size, s.size())
			} else {
				want[key] = value
			}
		}
		for key, value := range want {
			got, ok := s.get(key)
			require.True(t, ok)
			require.Equal(t, value, string(got))
		}
		for range want {
			require.True(t, s.evict())
		}
		require.False(t, s.evict(), "the list kept an element for a failed put")
		require.Zero(t, s.size())
		s.free()
		if !a.Failed() {
			require.Greater(t, n, 12)
			return
		}
	}
}

func TestEvictsLeastRecentlyUsed(t *testing.T) {
	eachStore(t, func(t *testing.T, newStore func() store) {
		c := newTestCache(t, minShard, newStore) // one shard, with room for three
		value := make([]byte, maxValue)
		for _, key := range []string{"a", "b", "c"} {
			require.NoError(t, c.put(key, value))
		}
		c.get(nil, "a")
		require.NoError(t, c.put("d", value))
		for key, want := range map[string]bool{"a": true, "b": false, "c": true, "d": true} {
			_, ok := c.get(nil, key)
			assert.Equal(t, want, ok, key)
		}
		stats := c.stats()
		assert.LessOrEqual(t, stats.Bytes, int64(minShard))
		stats.Bytes = 0
		assert.Equal(t, cacheStats{Entries: 3, Hits: 4, Misses: 1, Evictions: 1}, stats)
	})
}

func TestEvictsWhenTheHeapIsFull(t *testing.T) {
	heap, err := quarry.NewHeap(quarry.Config{Limit: mib})
	if errors.Is(err, errors.ErrUnsupported) {
		t.Skip(err)
	}
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, heap.Close()) })
	c := newTestCache(t, minShard, func() store { return newQuarryStore(heap) })

	for i := range 300 {
		require.NoError(t, c.put(fmt.Sprint(i), make([]byte, 8000)))
	}
	full := c.stats()
	assert.Positive(t, full.Evictions)

	// A value that can never fit is refused.
	require.ErrorIs(t, c.put("big", make([]byte, maxValue)), api.ErrOutOfMemory)
	require.NoError(t, c.put("small", []byte("still works")))
}

func TestLargeValuesDisplaceSmallOnes(t *testing.T) {
	heap, err := quarry.NewHeap(quarry.Config{Limit: 4 * mib})
	if errors.Is(err, errors.ErrUnsupported) {
		t.Skip(err)
	}
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, heap.Close()) })
	c := newTestCache(t, minShard, func() store { return newQuarryStore(heap) })

	for i := range 30_000 {
		require.NoError(t, c.put(fmt.Sprint(i), make([]byte, 50)))
	}
	for i := range 50 {
		require.NoError(t, c.put(fmt.Sprint("big", i), make([]byte, 100<<10)))
	}
}

func TestValueOutlivesItsEntry(t *testing.T) {
	eachStore(t, func(t *testing.T, newStore func() store) {
		c := newTestCache(t, minShard, newStore)
		require.NoError(t, c.put("k", []byte("first")))
		got, _ := c.get(nil, "k")
		require.NoError(t, c.put("k", []byte("later")))
		c.close()
		assert.Equal(t, "first", string(got))

		assert.ErrorIs(t, c.put("k", nil), errClosed)
		_, ok := c.get(nil, "k")
		assert.False(t, ok)
		assert.False(t, c.delete("k"))
	})
}

// Every value is one byte repeated, so one that is read while it is replaced,
// freed or reused comes out mixed, or with the wrong length for its byte.
func TestConcurrentUse(t *testing.T) {
	eachStore(t, func(t *testing.T, newStore func() store) {
		seed := testseed.Seed(t)
		c := newTestCache(t, 2*minShard, newStore)
		c.shardLimit = 32 << 10 // to evict all the time
		valueOf := func(b byte) []byte { return bytes.Repeat([]byte{b}, 1+40*int(b)) }
		var g errgroup.Group
		for id := range uint64(8) {
			g.Go(func() error {
				rng := rand.New(rand.NewPCG(seed, id))
				for range 2000 {
					key := fmt.Sprint(rng.IntN(32))
					switch rng.IntN(8) {
					case 0:
						c.delete(key)
					case 1, 2, 3:
						if err := c.put(key, valueOf(byte(rng.Uint32()))); err != nil {
							return err
						}
					default:
						if got, ok := c.get(nil, key); ok && !bytes.Equal(got, valueOf(got[0])) {
							return fmt.Errorf("key %s holds a mixed value", key)
						}
					}
				}
				return nil
			})
		}
		require.NoError(t, g.Wait())
		assert.Positive(t, c.stats().Hits)
		assert.Positive(t, c.stats().Evictions)
	})
}

func TestPreload(t *testing.T) {
	c := newTestCache(t, minShard, newGoStore)
	longest := strings.Repeat("k", maxKey) + "\t" + strings.Repeat("v", maxValue) + "\r\n"
	require.NoError(t, preload(t.Context(), c, strings.NewReader(longest+"a\t1\t2\r\nb\t\nc\tlast")))
	for key, want := range map[string]string{"a": "1\t2", "b": "", "c": "last"} {
		got, ok := c.get(nil, key)
		assert.True(t, ok, key)
		assert.Equal(t, want, string(got))
	}

	for want, input := range map[string]string{
		"line 2: no tab":  "a\t1\nb\n",
		"line 1: a key":   "\tvalue\n",
		"line 3: a value": "a\t\nb\t\nc\t" + strings.Repeat("v", 2*maxValue),
	} {
		assert.ErrorContains(t, preload(t.Context(), c, strings.NewReader(input)), want)
	}
}
