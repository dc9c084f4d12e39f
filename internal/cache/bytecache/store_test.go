package bytecache

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/api/apitest"
	"github.com/quarry-alloc/quarry/checked"
	"github.com/quarry-alloc/quarry/internal/engine/heap"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

const mib = 1 << 20

// open returns a store over a heap of its own, or where there is none, over Go's.
func open(t require.TestingT, c Config, profileRate int) *Store {
	if c.Allocator == nil {
		h, err := quarry.NewHeap(quarry.Config{Limit: HeapLimit(c.Budget), ReleaseAfter: -1, ProfileRate: profileRate})
		if c.Allocator = quarry.GoHeap(); !errors.Is(err, errors.ErrUnsupported) {
			require.NoError(t, err)
			c.Allocator, c.Heap = h, heap.Of(h)
		}
	}
	s := new(Store)
	s.Init(c)
	return s
}

// verify first lets any tidying that is due in the bubble finish.
func verify(t require.TestingT, s *Store) {
	synctest.Wait()
	_, err := s.Verify()
	require.NoError(t, err)
}

func contents(s *Store) map[string]string {
	all := map[string]string{}
	for key, value := range s.All {
		all[key] = string(value)
	}
	return all
}

// The model allows any key to have been evicted, but only if an eviction was counted.
func TestAgainstAModel(t *testing.T) {
	type modelled struct {
		value    string
		deadline time.Time
	}
	rapid.Check(t, func(t *rapid.T) {
		rapid.SyncTest(t, func(t *rapid.T) {
			c := Config{Budget: mib, Shards: rapid.IntRange(1, 3).Draw(t, "shards"), Seed: rapid.Uint64Min(1).Draw(t, "seed")}
			if rapid.Bool().Draw(t, "checked") {
				a := checked.New(quarry.GoHeap())
				defer func() { a.Check(); require.Empty(t, a.Live()) }()
				c.Allocator = a
			}
			s := open(t, c, rapid.SampledFrom([]int{0, 0, 4096}).Draw(t, "profile rate"))
			defer func() { require.NoError(t, s.Close()) }()
			model, evictions := map[string]modelled{}, int64(0)
			keys := rapid.Custom(func(t *rapid.T) string {
				return strings.Repeat("k", rapid.SampledFrom([]int{0, 2, 7, 15, 254, 255}).Draw(t, "length")) +
					rapid.StringMatching(`[a-f\x00]{0,2}`).Draw(t, "end")
			})
			lengths := rapid.OneOf(rapid.IntRange(0, 300), rapid.IntRange(0, mib/8), rapid.IntRange(mib/16, mib/8))
			set := func(key string, n int, ttl time.Duration) {
				m := modelled{value: strings.Repeat(fmt.Sprint(len(model), n), n)[:n]}
				if ttl != 0 {
					m.deadline = time.Now().Add(ttl)
				}
				require.NoError(t, s.Set(key, []byte(m.value), ttl, nil))
				got, _ := s.Peek(nil, key)
				require.True(t, m.value == string(got), "the next read sees it")
				model[key] = m
			}
			t.Repeat(map[string]func(*rapid.T){
				"set": func(t *rapid.T) {
					set(keys.Draw(t, "key"), lengths.Draw(t, "n"), rapid.SampledFrom([]time.Duration{0, 0, 1, time.Second, time.Hour}).Draw(t, "ttl"))
				},
				"set many": func(t *rapid.T) {
					for i := range rapid.IntRange(1, 40).Draw(t, "count") {
						set(fmt.Sprint(i), i, time.Duration(i%3)*time.Second)
					}
				},
				"delete": func(t *rapid.T) {
					key := keys.Draw(t, "key")
					_, present := model[key]
					require.Equal(t, present, s.Delete(key))
					delete(model, key)
				},
				"get": func(t *rapid.T) {
					key := keys.Draw(t, "key")
					want, present := model[key]
					got, ok := s.Get([]byte("before"), key)
					require.True(t, present == ok && "before"+want.value == string(got))
				},
				"clear": func(*rapid.T) { s.Clear(); clear(model) },
				"wait":  func(t *rapid.T) { time.Sleep(time.Duration(rapid.IntRange(1, 1500).Draw(t, "ms")) * time.Millisecond) },
				"": func(t *rapid.T) {
					verify(t, s)
					maps.DeleteFunc(model, func(_ string, m modelled) bool { return !m.deadline.IsZero() && !time.Now().Before(m.deadline) })
					all, stats := contents(s), s.Stats()
					require.LessOrEqual(t, int64(len(model)-len(all)), stats.Evictions-evictions)
					evictions = stats.Evictions
					maps.DeleteFunc(model, func(key string, _ modelled) bool { _, kept := all[key]; return !kept })
					require.Len(t, all, len(model))
					for key, value := range all {
						require.True(t, model[key].value == value, key)
					}
				},
			})
		})
	})
}

// The script grows tables, replaces, evicts, and shrinks them by deletion and by expiry.
func TestEachAllocationMayFail(t *testing.T) {
	seed := testutil.Seed(t) | 1
	for n, failed := 1, true; failed; n++ {
		synctest.Test(t, func(t *testing.T) {
			failing := apitest.FailNth(checked.ForTest(t, quarry.GoHeap()), n)
			s := open(t, Config{Budget: 32 << 10, Allocator: failing, Shards: 2, Seed: seed}, 0)
			model, rng := map[string]string{}, rand.New(rand.NewPCG(seed, 0))
			for i := range 150 {
				key, value := fmt.Sprint(i%110), strings.Repeat("v", rng.IntN(20+i/120*4000))
				before := s.Stats().Evictions
				if err := s.Set(key, []byte(value), time.Duration(i%2)*time.Second, nil); err != nil {
					require.ErrorIs(t, err, quarry.ErrOutOfMemory)
				} else {
					model[key] = value
				}
				got, ok := s.Peek(nil, key)
				want, present := model[key]
				require.True(t, ok == present && want == string(got), "after a failure, a key keeps its value")
				if evicted := s.Stats().Evictions - before; evicted > 0 || i%50 == 49 {
					all, had := contents(s), len(model)
					maps.DeleteFunc(model, func(key, value string) bool { got, ok := all[key]; return !ok || got != value })
					require.EqualValues(t, evicted, had-len(model), "nothing is lost but by eviction")
				}
				if i == 109 {
					for j := range 100 {
						_, present := model[fmt.Sprint(j)]
						require.Equal(t, present, s.Delete(fmt.Sprint(j)))
						delete(model, fmt.Sprint(j))
					}
				}
			}
			verify(t, s)
			time.Sleep(time.Minute)
			verify(t, s)
			require.Positive(t, s.Stats().Evictions)
			require.NoError(t, s.Close())
			if failed = failing.Failed(); !failed {
				assert.Greater(t, n, 160, "tables were allocated too")
			}
		})
		if t.Failed() {
			t.Fatalf("with allocation %d failing", n)
		}
	}
}

func TestAccountsSurviveShiftingSizes(t *testing.T) {
	for _, profileRate := range []int{0, 64 << 10} {
		synctest.Test(t, func(t *testing.T) {
			rng, n := testutil.Rand(t), 0
			s := open(t, Config{Budget: 8 * mib}, profileRate)
			defer s.Close()
			for _, most := range []int{200, 5000, mib, 16, 40 << 10, 1000} {
				for written := 0; written < 10*mib; n++ {
					size := most/2 + rng.IntN(most/2)
					require.NoError(t, s.Set(fmt.Sprint(n), bytes.Repeat([]byte{byte(n)}, size), time.Duration(n%2)*time.Hour, nil))
					written += size + 40
				}
				verify(t, s)
				assert.Greater(t, s.Stats().Bytes, int64(6*mib))
				for key, value := range s.All {
					var n int
					_, _ = fmt.Sscan(key, &n)
					require.Equal(t, len(value), bytes.Count(value, []byte{byte(n)}))
				}
			}
		})
	}
}

func TestAnIdleStoreRunsNoTimer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, Config{Budget: mib}, 0)
		defer s.Close()
		settled := func() bool {
			time.Sleep(3 * time.Second)
			synctest.Wait()
			return !s.alarm.IsSet()
		}
		assert.False(t, s.alarm.IsSet())
		for i := range 20_000 {
			require.NoError(t, s.Set(fmt.Sprint(i%15_000), make([]byte, 100), 0, nil))
		}
		assert.True(t, settled(), "after replacing and evicting")

		for name, end := range map[string]func(){
			"expiry":      func() { time.Sleep(time.Hour) },
			"deletion":    func() { s.Delete("k") },
			"replacement": func() { require.NoError(t, s.Set("k", nil, 0, nil)) },
			"clearing":    s.Clear,
		} {
			require.NoError(t, s.Set("k", nil, time.Hour, nil))
			assert.False(t, settled(), "before "+name)
			end()
			assert.True(t, settled(), "after "+name)
		}
	})
}

func TestKeysThatCollideStayApart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, Config{Budget: mib, Shards: 1}, 0)
		defer s.Close()
		s.hasher.b = 0 // a key whose last word is 0 now has the hash of every other
		key := func(i int) string { return fmt.Sprintf("%8d", i) + strings.Repeat("\x00", 8) }
		require.Equal(t, s.hasher.of(key(1)), s.hasher.of(key(2)))
		const n = 300 // enough to make the counts of passing keys stick
		for i := range n {
			require.NoError(t, s.Set(key(i), []byte(fmt.Sprint(i)), 0, nil))
		}
		for i := 0; i < n; i += 3 {
			require.True(t, s.Delete(key(i)))
		}
		verify(t, s)
		for i := range n + 1 {
			got, ok := s.Get(nil, key(i))
			require.Equal(t, i%3 != 0, ok)
			require.True(t, !ok || fmt.Sprint(i) == string(got))
		}
	})
}

func TestTheHashSpreadsRegularKeys(t *testing.T) {
	k := newHasher(testutil.Seed(t) | 1)
	for _, format := range []string{"%d", "user:%d", "%016d", "%d:0123456789", "a rather long prefix, and then %d"} {
		const keys, bins = 1 << 16, 64
		var shards, homes, tags [bins]int
		for i := range keys {
			h := k.of(fmt.Sprintf(format, i))
			shards[h.shard(bins)]++
			homes[tableAt(0, bins).home(h.position())]++
			tags[uint8(h)%bins]++
		}
		for i := range bins {
			for _, count := range []int{shards[i], homes[i], tags[i]} {
				require.InDelta(t, keys/bins, count, 7*32, format) // seven standard deviations
			}
		}
	}
}
