package main

import (
	"bytes"
	"hash/maphash"
	"strings"
	"sync"
	"time"

	"github.com/quarry-alloc/quarry/cache"
)

const (
	// goOverhead is about what an entry costs beside its key and value: a goEntry,
	// a slot in the map, and rounding.
	goOverhead = 112
	maxShards  = 256
	// minShard leaves a shard room for several of the largest entries.
	minShard = 4 * maxValue
)

// A goStore is what one might write without Quarry, and is here only for comparison. It has
// shards on Go's heap, each with a lock, a map, and an LRU ring within its share of the limit.
// An expired entry stays until it is read or evicted.
type goStore struct {
	seed       maphash.Seed
	born       time.Time
	shards     []goShard
	shardLimit int64
}

type goShard struct {
	sync.Mutex
	entries map[string]*goEntry // nil once the store is closed
	ring    goEntry             // a sentinel, between the oldest entry and the newest
	stats   cache.Stats
}

type goEntry struct {
	key        string
	value      []byte
	prev, next *goEntry
	deadline   time.Duration // after the store was born; 0 for none
}

// newGoStore returns a store of at most limit bytes, which is [minShard] or more.
func newGoStore(limit int64) *goStore {
	n := min(limit/minShard, maxShards)
	s := &goStore{seed: maphash.MakeSeed(), born: time.Now(), shards: make([]goShard, n), shardLimit: limit / n}
	for i := range s.shards {
		sh := &s.shards[i]
		sh.entries, sh.ring.prev, sh.ring.next = map[string]*goEntry{}, &sh.ring, &sh.ring
	}
	return s
}

// lock returns key's shard, locked, and its entry if it has one that has not expired.
func (s *goStore) lock(key string) (*goShard, *goEntry) {
	sh := &s.shards[maphash.String(s.seed, key)%uint64(len(s.shards))]
	sh.Lock()
	e := sh.entries[key]
	if e != nil && e.deadline != 0 && e.deadline <= time.Since(s.born) {
		sh.remove(e)
		sh.stats.Expirations++
		return sh, nil
	}
	return sh, e
}

func (s *goStore) View(key string, f func(value []byte)) bool {
	sh, e := s.lock(key)
	if e == nil {
		sh.stats.Misses++
		sh.Unlock()
		return false
	}
	sh.stats.Hits++
	e.unlink()
	e.linkAfter(&sh.ring)
	value := e.value
	sh.Unlock()
	f(value)
	return true
}

func (s *goStore) Set(key string, value []byte, ttl time.Duration) error {
	sh, e := s.lock(key)
	defer sh.Unlock()
	switch {
	case sh.entries == nil:
		return cache.ErrClosed
	case e != nil:
		e.unlink()
		sh.stats.Bytes -= e.size()
	default:
		// The key may be part of a longer string, such as a request line.
		e = &goEntry{key: strings.Clone(key)}
		sh.entries[e.key] = e
	}
	if e.value, e.deadline = bytes.Clone(value), 0; ttl != 0 {
		e.deadline = max(time.Since(s.born)+ttl, ttl) // the sum may overflow
	}
	e.linkAfter(&sh.ring)
	for sh.stats.Bytes += e.size(); sh.stats.Bytes > s.shardLimit; sh.stats.Evictions++ {
		sh.remove(sh.ring.prev)
	}
	return nil
}

func (s *goStore) Delete(key string) bool {
	sh, e := s.lock(key)
	defer sh.Unlock()
	if e != nil {
		sh.remove(e)
	}
	return e != nil
}

func (s *goStore) Stats() (sum cache.Stats) {
	s.eachShard(func(sh *goShard) {
		sum.Entries += int64(len(sh.entries))
		sum.Bytes += sh.stats.Bytes
		sum.Hits += sh.stats.Hits
		sum.Misses += sh.stats.Misses
		sum.Evictions += sh.stats.Evictions
		sum.Expirations += sh.stats.Expirations
	})
	return sum
}

func (s *goStore) Close() error {
	s.eachShard(func(sh *goShard) { sh.entries, sh.stats.Bytes = nil, 0 })
	return nil
}

func (s *goStore) eachShard(f func(*goShard)) {
	for i := range s.shards {
		s.shards[i].Lock()
		f(&s.shards[i])
		s.shards[i].Unlock()
	}
}

func (sh *goShard) remove(e *goEntry) {
	e.unlink()
	delete(sh.entries, e.key)
	sh.stats.Bytes -= e.size()
}

func (e *goEntry) size() int64 { return int64(len(e.key) + len(e.value) + goOverhead) }

func (e *goEntry) unlink() { e.prev.next, e.next.prev = e.next, e.prev }

func (e *goEntry) linkAfter(prev *goEntry) {
	e.prev, e.next = prev, prev.next
	e.prev.next, e.next.prev = e, e
}
