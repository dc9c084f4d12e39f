package main

import (
	"errors"
	"hash/maphash"
	"sync"

	"github.com/quarry-alloc/quarry/api"
)

const (
	maxKey    = 250
	maxValue  = 1 << 20
	maxShards = 256
	// minShard leaves a shard room for several of the largest entries.
	minShard = 4 * maxValue
	// maxEviction bounds the bytes that one put may discard because the allocator
	// refused it. It is generous, since small entries leave holes that are of no
	// use to a large one until whole slabs are empty.
	maxEviction = 2 * maxValue
)

var (
	errKeySize   = errors.New("a key must have 1 to 250 bytes")
	errValueSize = errors.New("a value must have at most 1 MiB")
	errClosed    = errors.New("the cache is closed")
)

// A store maps keys to values and knows which key was used longest ago. It is
// not safe for concurrent use.
type store interface {
	// get marks key as used. The value is the store's own memory, and is valid
	// only until the next call.
	get(key string) (value []byte, ok bool)
	// put copies key and value in, and marks key as used. If it fails, the
	// store is unchanged.
	put(key string, value []byte) error
	delete(key string) bool
	// evict deletes the key that was used longest ago, if there is any key.
	evict() bool
	len() int
	// size estimates the memory that the entries take, overhead included.
	size() int64
	free()
}

// A cache spreads keys over shards, each with a lock and a share of the limit.
// It is safe for concurrent use.
type cache struct {
	seed       maphash.Seed
	shards     []shard
	shardLimit int64
}

type shard struct {
	mu    sync.Mutex
	store store // nil once the cache is closed

	hits, misses, evictions int64

	_ [16]byte // fills the cache line, so that shards do not share one
}

// newCache returns a cache of at most limit bytes, which is [minShard] or more.
func newCache(limit int64, newStore func() store) *cache {
	n := min(limit/minShard, maxShards)
	c := &cache{seed: maphash.MakeSeed(), shards: make([]shard, n), shardLimit: limit / n}
	for i := range c.shards {
		c.shards[i].store = newStore()
	}
	return c
}

func (c *cache) shard(key string) *shard {
	return &c.shards[maphash.String(c.seed, key)%uint64(len(c.shards))]
}

// get appends key's value to dst.
//
// The copy is what makes off-heap values safe. Once the lock is dropped, another
// request may free the value, and its memory may go to another key.
func (c *cache) get(dst []byte, key string) ([]byte, bool) {
	s := c.shard(key)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.store == nil {
		return dst, false
	}
	value, ok := s.store.get(key)
	if !ok {
		s.misses++
		return dst, false
	}
	s.hits++
	return append(dst, value...), true
}

// put stores a copy of value, and evicts what it must to make room.
func (c *cache) put(key string, value []byte) error {
	if len(key) == 0 || len(key) > maxKey {
		return errKeySize
	}
	if len(value) > maxValue {
		return errValueSize
	}
	s := c.shard(key)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.store == nil {
		return errClosed
	}

	err := s.store.put(key, value)
	for floor := s.store.size() - maxEviction; errors.Is(err, api.ErrOutOfMemory) && s.store.size() > floor && s.store.evict(); {
		s.evictions++
		err = s.store.put(key, value)
	}
	for s.store.size() > c.shardLimit && s.store.evict() {
		s.evictions++
	}
	return err
}

func (c *cache) delete(key string) bool {
	s := c.shard(key)
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.store != nil && s.store.delete(key)
}

type cacheStats struct {
	Entries   int64 `json:"entries"`
	Bytes     int64 `json:"bytes"`
	Hits      int64 `json:"hits"`
	Misses    int64 `json:"misses"`
	Evictions int64 `json:"evictions"`
}

func (c *cache) stats() cacheStats {
	var total cacheStats
	for i := range c.shards {
		s := &c.shards[i]
		s.mu.Lock()
		if s.store != nil {
			total.Entries += int64(s.store.len())
			total.Bytes += s.store.size()
		}
		total.Hits += s.hits
		total.Misses += s.misses
		total.Evictions += s.evictions
		s.mu.Unlock()
	}
	return total
}

// close frees every entry. When it returns, no request can reach a store, not
// even one that outlived the shutdown, so the heap may be closed.
func (c *cache) close() {
	for i := range c.shards {
		s := &c.shards[i]
		s.mu.Lock()
		if s.store != nil {
			s.store.free()
			s.store = nil
		}
		s.mu.Unlock()
	}
}
