package bytecache

import (
	"math/rand/v2"
	"strings"
)

// All yields a copy of each key and value. It lists one shard's keys at a time, from a
// random one on, and holds nothing while it yields.
func (s *Store) All(yield func(string, []byte) bool) {
	var keys []string
	for n, first := 0, rand.IntN(len(s.shards)); n < len(s.shards); n++ {
		i := (first + n) % len(s.shards)
		if s.tables[i].Load() == 0 {
			continue
		}
		if !s.withWriter(func(*writer) { keys = s.appendKeys(keys[:0], i) }) {
			return
		}
		for _, key := range keys {
			if value, ok := s.Peek([]byte{}, key); ok && !yield(key, value) {
				return
			}
		}
	}
}

func (s *Store) appendKeys(keys []string, i int) []string {
	s.shards[i].Lock()
	defer s.shards[i].Unlock()
	for _, held := range table(s.tables[i].Load()).slots {
		keys = append(keys, strings.Clone(held.entry().key()))
	}
	return keys
}
