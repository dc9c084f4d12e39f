package main

import (
	"errors"
	"io"
	"math/rand/v2"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/cache"
)

// byteCache is what a run needs of a [cache.Cache]. Tests supply broken ones.
type byteCache interface {
	Set(key string, value []byte, ttl time.Duration) error
	Get(dst []byte, key string) ([]byte, bool)
	View(key string, f func([]byte)) bool
	Delete(key string) bool
	Clear()
	Update(key string, f func([]byte, bool) ([]byte, time.Duration, error)) error
	SetMaxBytes(n int64) error
	Save(w io.Writer, version string) error
	Stats() cache.Stats
	Heap() *quarry.Heap
	Close() error
}

// sharedCache has keys that all workers read, and that one worker each writes, with rising
// versions. So a reader knows the oldest version that it may see.
type sharedCache struct {
	cache    byteCache
	maxBytes int64
	keys     []keyState
	buffers  [][]byte // one for each worker
	start    time.Time
}

type keyState struct {
	version uint64        // its writer's last
	oldest  atomic.Uint64 // earlier ones have been replaced or deleted
	expiry  atomic.Uint64 // a version, and the millisecond by which it has expired
}

const expiryShift = 40

func newSharedCache(c byteCache, cfg config) *sharedCache {
	keys := int(min(cfg.live/64, 1<<24))/cfg.workers*cfg.workers + cfg.workers
	return &sharedCache{c, cfg.live, make([]keyState, keys), make([][]byte, cfg.workers), time.Now()}
}

func (s *sharedCache) step(worker int, rng *rand.Rand, most int) {
	workers := len(s.buffers)
	n := (spread(rng, 1, len(s.keys)/workers) - 1) * workers
	switch op := rng.IntN(100_000); {
	case op == 0:
		s.cache.Clear()
	case op == 1 && rng.IntN(4) == 0:
		s.save()
	case op == 2 && most <= int(s.maxBytes/256):
		if err := errors.Join(s.cache.SetMaxBytes(s.maxBytes>>rng.IntN(3)), s.cache.SetMaxBytes(s.maxBytes)); err != nil {
			fail(refused, "SetMaxBytes: %v", err)
		}
	case op < 5000:
		k := &s.keys[n+worker]
		s.cache.Delete(strconv.Itoa(n + worker))
		k.oldest.Store(k.version + 1)
	case op < 30_000:
		s.set(worker, n+worker, rng, most)
	case op < 50_000:
		s.set(worker, rng.IntN(len(s.keys)/workers)*workers+worker, rng, most)
	default:
		s.read(worker, n+rng.IntN(workers), rng)
	}
}

func (s *sharedCache) set(worker, n int, rng *rand.Rand, most int) {
	k, length := &s.keys[n], labelledLength(rng, most)
	k.version++
	value := append(s.buffers[worker][:0], make([]byte, length)...)
	s.buffers[worker] = value
	label{uint64(n), k.version, uint64(length)}.write(value)
	ttl := pick(rng, time.Duration(0), 0, time.Millisecond, time.Second, time.Hour)
	var err error
	if rng.IntN(4) != 0 || length > int(s.maxBytes/256) { // an Update keeps the old value from other uses meanwhile
		err = s.cache.Set(strconv.Itoa(n), value, ttl)
	} else {
		err = s.cache.Update(strconv.Itoa(n), func(old []byte, found bool) ([]byte, time.Duration, error) {
			if found && readLabel(old, n).version != k.version-1 {
				fail(stale, "key %d has version %d, after %d", n, readLabel(old, n).version, k.version-1)
			}
			return value, ttl, nil
		})
	}
	if err != nil {
		fail(refused, "a write of %d bytes: %v", length, err)
	}
	if k.oldest.Store(k.version); ttl != 0 {
		k.expiry.Store(k.version<<expiryShift | uint64((time.Since(s.start)+ttl).Milliseconds()+1))
	}
}

func (s *sharedCache) read(worker, n int, rng *rand.Rand) {
	k := &s.keys[n]
	oldest, expiry, now := k.oldest.Load(), k.expiry.Load(), time.Since(s.start)
	check := func(value []byte) {
		version := holdAndRead(value, n, rng).version
		if version < oldest {
			fail(stale, "key %d has version %d, after %d", n, version, oldest)
		}
		if version<<expiryShift == expiry>>expiryShift<<expiryShift && uint64(now.Milliseconds()) >= expiry%(1<<expiryShift) {
			fail(stale, "key %d has version %d, which has expired", n, version)
		}
	}
	if rng.IntN(2) == 0 {
		s.cache.View(strconv.Itoa(n), check)
	} else if value, ok := s.cache.Get(s.buffers[worker][:0], strconv.Itoa(n)); ok {
		check(value)
	}
}

// save checks every value of a snapshot, by way of a second cache.
func (s *sharedCache) save() {
	second, err := cache.New(cache.Config{MaxBytes: min(s.maxBytes, 16*mib)})
	if err == nil {
		defer second.Close()
		r, w := io.Pipe()
		defer r.Close()
		go func() { w.CloseWithError(s.cache.Save(w, "")) }()
		err = second.Restore(r, "")
	}
	if err != nil {
		fail(refused, "saving and restoring: %v", err)
	}
	for key, value := range second.All() {
		n, _ := strconv.Atoi(key)
		readLabel(value, n)
	}
}

func (s *sharedCache) watch() quarry.Stats {
	stats := s.cache.Heap().Stats()
	if stats.Committed > s.maxBytes+s.maxBytes/25+3*mib {
		fail(overLimit, "%d bytes are committed for a MaxBytes of %d", stats.Committed, s.maxBytes)
	}
	return stats
}

func (s *sharedCache) finish(patience time.Duration) {
	s.cache.Clear()
	eventually(patience, "bytes are in use", func() int64 { return s.watch().InUse + s.cache.Stats().Bytes })
	eventually(patience, "MiB are committed", func() int64 { return s.watch().Committed / mib })
	if entries, err := s.cache.Stats().Entries, s.cache.Close(); entries != 0 || err != nil {
		fail(badAccounts, "an empty cache counts %d entries, and Close returned %v", entries, err)
	}
}
