// Package cache is a concurrent, bounded cache that lives outside Go's heap. [Typed] keeps ordinary Go
// values, and [Cache] keeps bytes.
//
// Reads take no lock and allocate nothing. [Config.MaxBytes] bounds the real memory, and
// the collector has nothing to scan however many entries there are. Each key may have its
// own time to live. When the cache is full it evicts the entries that it has learnt are
// least likely to be read, so a scan does not flush it.
//
// A cache has a [quarry.Heap] of its own. Where there can be none, it works the same on
// [quarry.GoHeap].
package cache

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"sync"
	"time"
	"unsafe"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/cache/bytecache"
	"github.com/quarry-alloc/quarry/internal/engine/heap"
)

// These arrive wrapped with the details, so test for them with [errors.Is].
var (
	// ErrTooLarge means that a key or a value is longer than an eighth of MaxBytes.
	ErrTooLarge = bytecache.ErrTooLarge

	// ErrClosed means that the cache has been closed. It is [quarry.ErrClosed].
	ErrClosed = quarry.ErrClosed
)

const (
	leastBytes = 1 << 20
	mostBytes  = 1 << 46

	// goHeapOverhead is about what GoHeap spends on its record of a block.
	goHeapOverhead = 96
)

// Config holds a cache's settings. It may gain fields.
type Config struct {
	// MaxBytes is all of the cache's memory: keys, values, the index, rounding and
	// fragmentation. It is at least 1 MiB, and is taken only as entries need it.
	// Resident memory stays within 5% of it, plus 5 MiB.
	//
	// An entry costs about 22 bytes beyond its key and value, or 30 with a TTL, and its
	// size is rounded up by 4% on average. [Cache.SetMaxBytes] changes it.
	MaxBytes int64

	// ProfileRate and HugePages are for the cache's heap. See [quarry.Config]. Profile
	// samples count towards MaxBytes: 3% of it at a rate of 512 KiB. HugePagesAlways
	// is refused, because it would break the bound.
	ProfileRate int
	HugePages   quarry.HugePages

	// RefreshAhead has a [Cache.Load] that finds less life than this return the value, and reload
	// it in the background. Keep it well under the shortest TTL, or every Load would. 0 means never.
	RefreshAhead time.Duration

	// NoEviction makes the cache a concurrent map, which removes an entry only when that expires. A write
	// that does not fit in MaxBytes fails with [quarry.ErrOutOfMemory], and changes nothing. One that does not
	// make a value longer, or give it its first TTL, always fits, though for a moment both values take memory, unless Views hold an eighth
	// of MaxBytes in old ones. A generous MaxBytes costs little until it is used.
	NoEviction bool
}

// Cache maps strings to bytes. All its methods are safe for concurrent use.
//
// Make one with [New], and do not copy it. Its memory stays mapped until [Cache.Close],
// even if the Cache itself becomes unreachable.
type Cache struct {
	fromNew bool
	store   bytecache.Store
	heap    *quarry.Heap
	config  Config
	form    bytecache.Form

	savingFile sync.Mutex

	open    context.Context // it ends at Close
	endOpen context.CancelFunc
}

// New returns an empty cache.
func New(config Config) (*Cache, error) {
	switch {
	case config.MaxBytes < leastBytes || config.MaxBytes > mostBytes:
		return nil, fmt.Errorf("%w: cache.Config.MaxBytes is %d, and must be from 1 MiB to 64 TiB", quarry.ErrInvalidSize, config.MaxBytes)
	case config.RefreshAhead < 0:
		return nil, fmt.Errorf("cache: Config.RefreshAhead is %v, which is negative; 0 means never", config.RefreshAhead)
	case config.HugePages == quarry.HugePagesAlways:
		return nil, errors.New("cache: Config.HugePages is HugePagesAlways, under which memory could pass MaxBytes")
	}
	h, err := quarry.NewHeap(quarry.Config{
		Limit: bytecache.HeapLimit(config.MaxBytes), ReleaseAfter: -1,
		ProfileRate: config.ProfileRate, HugePages: config.HugePages,
	})
	c := &Cache{fromNew: true, heap: h, config: config}
	switch {
	case err == nil:
		c.store.Init(bytecache.Config{Budget: config.MaxBytes, NoEviction: config.NoEviction, Allocator: h, Heap: heap.Of(h)})
	case errors.Is(err, errors.ErrUnsupported):
		c.store.Init(bytecache.Config{Budget: config.MaxBytes, NoEviction: config.NoEviction, Allocator: quarry.GoHeap(), Overhead: goHeapOverhead})
	default:
		return nil, err
	}
	c.open, c.endOpen = context.WithCancel(context.Background())
	return c, nil
}

func (c *Cache) made() *bytecache.Store {
	if !c.fromNew {
		panic("cache: a Cache must come from cache.New")
	}
	return &c.store
}

// Set stores copies of key and value, and evicts what it must to make room. Either may be
// empty. The value expires after ttl, or never if that is 0.
//
// If Set returns nil, reads see the value until it is replaced, deleted, expired or evicted.
// Until it is first read, it is safe from eviction while about a 32nd of the cache's bytes are
// replaced. If Set fails, key keeps its old value.
//
// The errors are [ErrTooLarge], [ErrClosed], one for a negative ttl, and
// [quarry.ErrOutOfMemory] if the OS refuses, or if reads keep most of the memory for about
// 100 ms, whether a few that block or many that overlap.
func (c *Cache) Set(key string, value []byte, ttl time.Duration) error {
	return c.made().Set(key, value, ttl, nil)
}

// Get appends the value of key to dst, and returns the result and true. On a miss it returns
// dst and false. It takes no lock, and allocates only if dst is too small. That is Go's append, so
// dst must not be a block of an allocator: see the example of [Cache.View].
func (c *Cache) Get(dst []byte, key string) ([]byte, bool) { return c.made().Get(dst, key) }

// View calls f with the value of key, without copying it, and reports whether there was one.
// f must not change the value, nor keep it or any part of it after returning.
//
// View takes no lock, so f may block, and may call any method but Close. The value stays as
// it is even if the key is set, deleted or evicted meanwhile. It then still counts towards
// MaxBytes, but holds back no other entry. The free room around it, 32 to 240 KiB, serves only
// entries of like size until f returns.
func (c *Cache) View(key string, f func(value []byte)) bool { return c.made().View(key, f) }

// TTL returns the life that key's value has left, or 0 if it has no deadline, and whether there is
// one. It takes no lock, and does not count as a use.
func (c *Cache) TTL(key string) (left time.Duration, ok bool) { return c.made().TTL(key) }

// Key returns b as the key of one call, with no copy. b must not change until that call returns.
// No method keeps its key, but the caller must not keep this one either.
func Key(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

// Delete removes key, and reports whether it had a value that had not expired.
func (c *Cache) Delete(key string) bool { return c.made().Delete(key) }

// Clear removes every key. One that is set during the call may stay. The counts of hits,
// misses, evictions and expirations go on.
func (c *Cache) Clear() { c.made().Clear() }

// Len returns the number of entries. One that has expired is counted until it is removed,
// within about a second.
func (c *Cache) Len() int { return int(c.made().Len()) }

// All iterates over the entries that have not expired, in no particular order. Each key and
// value is a copy on Go's heap, which the caller may keep. It does not count as a use.
//
// The loop's body may call any method. A key that is present throughout is seen once, and
// one that is added or removed meanwhile at most once.
func (c *Cache) All() iter.Seq2[string, []byte] { return c.made().All }

// SetMaxBytes changes [Config.MaxBytes], beside other calls, to anything from a 16th to 64 times what
// the cache was made with, or down to a 64th if that is 1 MiB or more. With NoEviction, any size from 1 MiB
// is low enough.
//
// To shrink, it evicts what is least likely to be read, in short steps, and returns once the memory
// has gone back to the OS. Entries that Views hold go when those end. With [Config.NoEviction] it fails
// instead, and changes nothing, if the entries do not fit.
func (c *Cache) SetMaxBytes(n int64) error {
	store, first := c.made(), c.config.MaxBytes
	least, most := min(first/16, leastBytes), min(first*64, mostBytes)
	if !c.config.NoEviction {
		least = max(least, first/64)
	}
	if n < least || n > most {
		return fmt.Errorf("%w: SetMaxBytes of %d, and a cache that was made with %d takes from %d to %d", quarry.ErrInvalidSize, n, first, least, most)
	}
	return store.SetBudget(n)
}

// Cause is why a cache has removed an entry.
type Cause string

// The causes.
const (
	Evicted Cause = "evicted" // to make room
	Expired Cause = "expired"
)

// OnRemove has f told of each entry that is evicted or expires from now on, in place of any earlier
// f. Nil ends that. It is not told of a live value that is replaced, deleted or cleared, nor at Close.
//
// key and value are copies on Go's heap, which f may keep. It runs with no lock held, on the goroutine
// of the write that removed the entry or on the cache's own, so calls may overlap, and key may have a
// new value by then. It holds that goroutine up, so keep it short. f may call any method but Close. But it may be
// running inside a load, so it must leave Load and GetOrLoad to another goroutine.
func (c *Cache) OnRemove(f func(key string, value []byte, why Cause)) {
	if f == nil {
		c.made().Listen(nil)
		return
	}
	c.made().Listen(func(key string, value []byte, expired bool) {
		if expired {
			f(key, value, Expired)
		} else {
			f(key, value, Evicted)
		}
	})
}

// Stats describes a cache. It may gain fields.
type Stats struct {
	Entries int64 // as Len counts them
	Bytes   int64 // the part of MaxBytes that entries and the index take
	Held    int64 // the part of Bytes that is in removed entries which Views still read

	Hits        int64 // of Get, View, Load and GetOrLoad, so far
	Misses      int64
	Evictions   int64 // entries removed to make room
	Expirations int64 // entries removed because they had expired
}

// Stats returns the cache's figures. It is cheap and delays no other call. The counts are exact
// while none is running; Held falls within a second of a View's end.
func (c *Cache) Stats() Stats { return Stats(c.made().Stats()) }

// Heap returns the cache's heap, or nil on a platform that has none. It is for watching:
// pass it to packages observe and budget, or read its Stats. Do not allocate from it, and do
// not close it.
func (c *Cache) Heap() *quarry.Heap { return c.heap }

// Close waits for the reads and writes under way, Views included, and gives back all the memory.
// It may race with any call. Afterwards reads miss, and Set is [ErrClosed]. Closing again does
// nothing. It cancels the context of each reload in the background, and does not wait for those.
func (c *Cache) Close() error {
	store := c.made()
	c.endOpen()
	return store.Close()
}
