package container_test

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/quarry-alloc/quarry/container"
)

func check(b *testing.B, err error) {
	if err != nil {
		b.Fatal(err)
	}
}

// benchKeys returns n random keys, and the same in the order to look them up.
// That order is too long for a branch predictor to learn.
func benchKeys(n int) (keys, lookups []uint64) {
	rng := rand.New(rand.NewPCG(1, 2))
	keys, lookups = make([]uint64, n), make([]uint64, 1<<22)
	for i := range keys {
		keys[i] = rng.Uint64()
	}
	for i := range lookups {
		lookups[i] = keys[rng.IntN(n)]
	}
	return keys, lookups
}

func forMapSizes(b *testing.B, run func(b *testing.B, keys, lookups []uint64)) {
	for _, n := range []int{1000, 5_000_000} {
		b.Run(fmt.Sprint("entries=", n), func(b *testing.B) {
			keys, lookups := benchKeys(n)
			run(b, keys, lookups)
		})
	}
}

func fillBuiltIn(keys []uint64, hint int) map[uint64]uint64 {
	m := make(map[uint64]uint64, hint)
	for _, key := range keys {
		m[key] = key
	}
	return m
}

func fillMap(b *testing.B, keys []uint64, hint int) *container.Map[uint64, uint64] {
	m := container.NewMap[uint64, uint64](nil)
	check(b, m.Grow(hint))
	for _, key := range keys {
		check(b, m.Put(key, key))
	}
	return m
}

func BenchmarkMapGet(b *testing.B) {
	b.Run("key=present", func(b *testing.B) { benchmarkMapGet(b, 0) })
	b.Run("key=absent", func(b *testing.B) { benchmarkMapGet(b, 1) })
}

func benchmarkMapGet(b *testing.B, flip uint64) {
	forMapSizes(b, func(b *testing.B, keys, lookups []uint64) {
		b.Run("impl=builtin", func(b *testing.B) {
			m := fillBuiltIn(keys, 0)
			for i := 0; b.Loop(); i++ {
				key := lookups[i&(len(lookups)-1)] ^ flip
				if value, ok := m[key]; ok != (flip == 0) || ok && value != key {
					b.Fatal("wrong result")
				}
			}
		})
		b.Run("impl=quarry", func(b *testing.B) {
			m := fillMap(b, keys, 0)
			defer m.Free()
			for i := 0; b.Loop(); i++ {
				key := lookups[i&(len(lookups)-1)] ^ flip
				if value, ok := m.Get(key); ok != (flip == 0) || ok && value != key {
					b.Fatal("wrong result")
				}
			}
		})
	})
}

// BenchmarkMapReplace puts keys that are already there.
func BenchmarkMapReplace(b *testing.B) {
	forMapSizes(b, func(b *testing.B, keys, lookups []uint64) {
		b.Run("impl=builtin", func(b *testing.B) {
			m := fillBuiltIn(keys, 0)
			for i := 0; b.Loop(); i++ {
				m[lookups[i&(len(lookups)-1)]] = uint64(i)
			}
		})
		b.Run("impl=quarry", func(b *testing.B) {
			m := fillMap(b, keys, 0)
			defer m.Free()
			for i := 0; b.Loop(); i++ {
				check(b, m.Put(lookups[i&(len(lookups)-1)], uint64(i)))
			}
		})
	})
}

// BenchmarkMapFill puts new keys into a new map, which is or is not told its
// final size. An operation is one whole map.
func BenchmarkMapFill(b *testing.B) {
	forMapSizes(b, func(b *testing.B, keys, _ []uint64) {
		for _, hint := range []int{0, len(keys)} {
			run := func(impl string, fill func(*testing.B)) {
				b.Run(fmt.Sprintf("presized=%t/impl=%s", hint > 0, impl), func(b *testing.B) {
					for b.Loop() {
						fill(b)
					}
					b.ReportMetric(float64(b.Elapsed())/float64(b.N)/float64(len(keys)), "ns/put")
				})
			}
			run("builtin", func(*testing.B) { fillBuiltIn(keys, hint) })
			run("quarry", func(b *testing.B) { fillMap(b, keys, hint).Free() })
		}
	})
}

// BenchmarkVectorPush grows from nothing, since with the final size known
// neither side would grow at all. An operation is one whole vector.
func BenchmarkVectorPush(b *testing.B) {
	const n = 100_000_000
	b.Run("impl=append", func(b *testing.B) {
		for b.Loop() {
			pushToSlice(n)
		}
	})
	b.Run("impl=quarry", func(b *testing.B) {
		for b.Loop() {
			check(b, pushToVector(n))
		}
	})
}

func pushToSlice(n uint64) (s []uint64) {
	for i := range n {
		s = append(s, i)
	}
	return s
}

func pushToVector(n uint64) error {
	v := container.NewVector[uint64](nil)
	defer v.Free()
	for i := range n {
		if err := v.Push(i); err != nil {
			return err
		}
	}
	return nil
}

// BenchmarkClear puts ten keys in a map that once had a million, and clears it.
func BenchmarkClear(b *testing.B) {
	keys := make([]string, 1_000_000)
	for i := range keys {
		keys[i] = fmt.Sprint("key-", i)
	}
	run := func(name string, put func(i int) error, empty func()) {
		b.Run(name, func(b *testing.B) {
			for i := range keys {
				check(b, put(i))
			}
			empty()
			for next := 0; b.Loop(); next = (next + 10) % len(keys) {
				for i := range 10 {
					check(b, put(next+i))
				}
				empty()
			}
		})
	}
	numbers, texts := map[int]int{}, map[string]int{}
	m, s, y, o := container.NewMap[int, int](nil), container.NewStringMap[int](nil), container.NewBytesMap(nil), container.NewOrderedMap[int, int](nil)
	run("impl=map[int]", func(i int) error { numbers[i] = i; return nil }, func() { clear(numbers) })
	run("impl=Map", func(i int) error { return m.Put(i, i) }, m.Clear)
	run("impl=OrderedMap", func(i int) error { return o.Put(i, i) }, o.Clear)
	run("impl=map[string]", func(i int) error { texts[keys[i]] = i; return nil }, func() { clear(texts) })
	run("impl=StringMap", func(i int) error { return s.Put(keys[i], i) }, s.Clear)
	run("impl=BytesMap", func(i int) error { return y.Put([]byte(keys[i]), nil) }, y.Clear)
	m.Free()
	s.Free()
	y.Free()
}
