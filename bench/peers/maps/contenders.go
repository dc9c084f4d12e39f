package main

import (
	"cmp"

	google "github.com/google/btree"
	tidwall "github.com/tidwall/btree"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/container"
)

// A contender makes empty maps. Only Quarry's use the heap.
type contender[K any] struct {
	name  string
	empty func(*quarry.Heap) subject[K]
}

// A subject is one map. Each function loops over its keys, so that the map's methods are called directly.
type subject[K any] struct {
	put  func(keys []K) error        // each with the value 1
	get  func(keys []K) (sum uint64) // of the values found
	scan func() (sum uint64)
	free func()
}

func hashMaps() []contender[string] {
	return []contender[string]{
		{"StringMap", func(h *quarry.Heap) subject[string] {
			m := container.NewStringMap[uint64](h)
			return subject[string]{
				put: func(keys []string) error {
					for _, key := range keys {
						if err := m.Put(key, 1); err != nil {
							return err
						}
					}
					return nil
				},
				get: func(keys []string) (sum uint64) {
					for _, key := range keys {
						value, _ := m.Get(key)
						sum += value
					}
					return sum
				},
				scan: func() (sum uint64) {
					for _, value := range m.All() {
						sum += value
					}
					return sum
				},
				free: m.Free,
			}
		}},
		{"built-in", func(*quarry.Heap) subject[string] {
			m := map[string]uint64{}
			return subject[string]{
				put: func(keys []string) error {
					for _, key := range keys {
						m[key] = 1
					}
					return nil
				},
				get: func(keys []string) (sum uint64) {
					for _, key := range keys {
						sum += m[key]
					}
					return sum
				},
				scan: func() (sum uint64) {
					for _, value := range m {
						sum += value
					}
					return sum
				},
				free: func() {},
			}
		}},
	}
}

func orderedMaps[K cmp.Ordered]() []contender[K] {
	return []contender[K]{{"OrderedMap", quarryTree[K]}, {"tidwall", tidwallTree[K]}, {"google", googleTree[K]}}
}

func quarryTree[K cmp.Ordered](h *quarry.Heap) subject[K] {
	m := container.NewOrderedMap[K, uint64](h)
	return subject[K]{
		put: func(keys []K) error {
			for _, key := range keys {
				if err := m.Put(key, 1); err != nil {
					return err
				}
			}
			return nil
		},
		get: func(keys []K) (sum uint64) {
			for _, key := range keys {
				value, _ := m.Get(key)
				sum += value
			}
			return sum
		},
		scan: func() (sum uint64) {
			for _, value := range m.All() {
				sum += value
			}
			return sum
		},
		free: m.Free,
	}
}

// tidwallTree uses the type for ordered keys, which has no lock and calls no comparison function.
func tidwallTree[K cmp.Ordered](*quarry.Heap) subject[K] {
	m := new(tidwall.Map[K, uint64])
	return subject[K]{
		put: func(keys []K) error {
			for _, key := range keys {
				m.Set(key, 1)
			}
			return nil
		},
		get: func(keys []K) (sum uint64) {
			for _, key := range keys {
				value, _ := m.Get(key)
				sum += value
			}
			return sum
		},
		scan: func() (sum uint64) {
			m.Scan(func(_ K, value uint64) bool {
				sum += value
				return true
			})
			return sum
		},
		free: func() {},
	}
}

// googleTree has the degree that tidwall's has by default.
func googleTree[K cmp.Ordered](*quarry.Heap) subject[K] {
	type entry struct {
		key   K
		value uint64
	}
	m := google.NewG(32, func(a, b entry) bool { return a.key < b.key })
	return subject[K]{
		put: func(keys []K) error {
			for _, key := range keys {
				m.ReplaceOrInsert(entry{key, 1})
			}
			return nil
		},
		get: func(keys []K) (sum uint64) {
			for _, key := range keys {
				e, _ := m.Get(entry{key: key})
				sum += e.value
			}
			return sum
		},
		scan: func() (sum uint64) {
			m.Ascend(func(e entry) bool {
				sum += e.value
				return true
			})
			return sum
		},
		free: func() {},
	}
}
