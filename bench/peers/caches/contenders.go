package main

import (
	"bytes"
	"strings"
	"unsafe"

	"github.com/VictoriaMetrics/fastcache"
	"github.com/coocood/freecache"
	"github.com/dgraph-io/ristretto/v2"
	"github.com/maypok86/otter/v2"

	"github.com/quarry-alloc/quarry/cache"
)

// client is one goroutine's way to a cache. The caller reuses the memory of key and value.
type client interface {
	// read returns the length of key's value plus its first and last bytes, or 0 for a miss.
	read(key string) int
	write(key string, value []byte) error
	// settle waits for any writes that the cache has queued.
	settle()
}

// A contender opens a cache with a budget, for about so many entries, and returns a
// maker of clients.
type contender struct {
	name string
	open func(budget int64, entries int) (func() client, error)
}

// runs reports whether the named contender runs w. Copying a value out changes only the time of a hit.
func runs(name string, w workload) bool {
	if w.group == "snapshot" {
		return name == "quarry" || name == "fastcache"
	}
	return name != "quarry-get" || w.group == "speed"
}

var contenders = []contender{
	{"quarry", openQuarry(false)},
	{"quarry-get", openQuarry(true)},
	{"fastcache", openFastcache},
	{"freecache", openFreecache},
	{"otter", openOtter},
	{"ristretto", openRistretto},
}

func digest(value []byte) int { return len(value) + int(value[0]) + int(value[len(value)-1]) }

func bytesOf(key string) []byte { return unsafe.Slice(unsafe.StringData(key), len(key)) }

// prompt is for a cache that queues no writes.
type prompt struct{}

func (prompt) settle() {}

// buffer keeps a client's own slice header off the cache lines of the next client's.
type buffer struct {
	bytes []byte
	_     [128]byte
}

// quarryClient reads in place, and quarryCopier into a buffer that it keeps.
type quarryClient struct {
	prompt
	cache *cache.Cache
}

type quarryCopier struct {
	quarryClient
	buffer
}

func openQuarry(copying bool) func(int64, int) (func() client, error) {
	return func(budget int64, _ int) (func() client, error) {
		c, err := cache.New(cache.Config{MaxBytes: budget})
		return func() client {
			if copying {
				return &quarryCopier{quarryClient: quarryClient{cache: c}}
			}
			return &quarryClient{cache: c}
		}, err
	}
}

func (c *quarryClient) read(key string) (sum int) {
	c.cache.View(key, func(value []byte) { sum = digest(value) })
	return sum
}

func (c *quarryClient) write(key string, value []byte) error { return c.cache.Set(key, value, 0) }

func (c *quarryCopier) read(key string) int {
	var ok bool
	if c.bytes, ok = c.cache.Get(c.bytes[:0], key); !ok {
		return 0
	}
	return digest(c.bytes)
}

// fastcacheClient copies into a buffer that it keeps, since fastcache cannot read in place.
type fastcacheClient struct {
	prompt
	cache *fastcache.Cache
	buffer
}

func openFastcache(budget int64, _ int) (func() client, error) {
	c := fastcache.New(int(budget))
	return func() client { return &fastcacheClient{cache: c} }, nil
}

func (c *fastcacheClient) read(key string) int {
	if c.bytes = c.cache.Get(c.bytes[:0], bytesOf(key)); len(c.bytes) == 0 {
		return 0
	}
	return digest(c.bytes)
}

func (c *fastcacheClient) write(key string, value []byte) error {
	c.cache.Set(bytesOf(key), value)
	return nil
}

// freecacheClient reads in place.
type freecacheClient struct {
	prompt
	cache *freecache.Cache
}

func openFreecache(budget int64, _ int) (func() client, error) {
	c := &freecacheClient{cache: freecache.NewCache(int(budget))}
	return func() client { return c }, nil
}

func (c *freecacheClient) read(key string) (sum int) {
	_ = c.cache.GetFn(bytesOf(key), func(value []byte) error { // its only error is a miss
		sum = digest(value)
		return nil
	})
	return sum
}

func (c *freecacheClient) write(key string, value []byte) error {
	return c.cache.Set(bytesOf(key), value, 0)
}

// otterClient reads in place, and weighs an entry as its key and value, with no overhead.
type otterClient struct{ cache *otter.Cache[string, []byte] }

func openOtter(budget int64, _ int) (func() client, error) {
	c, err := otter.New(&otter.Options[string, []byte]{
		MaximumWeight: uint64(budget),
		Weigher:       func(key string, value []byte) uint32 { return uint32(len(key) + len(value)) },
	})
	return func() client { return otterClient{c} }, err
}

func (c otterClient) read(key string) int {
	if value, ok := c.cache.GetIfPresent(key); ok {
		return digest(value)
	}
	return 0
}

// write copies the key and the value into one allocation.
func (c otterClient) write(key string, value []byte) error {
	var both strings.Builder
	both.Grow(len(key) + len(value))
	both.WriteString(key)
	both.Write(value)
	c.cache.Set(both.String()[:len(key)], bytesOf(both.String()[len(key):]))
	return nil
}

func (c otterClient) settle() { c.cache.CleanUp() }

// ristrettoClient is set up as otterClient is, with the ten counters for each entry that
// its documentation advises.
type ristrettoClient struct {
	cache *ristretto.Cache[string, []byte]
}

func openRistretto(budget int64, entries int) (func() client, error) {
	c, err := ristretto.NewCache(&ristretto.Config[string, []byte]{
		MaxCost: budget, NumCounters: 10 * int64(entries), BufferItems: 64, IgnoreInternalCost: true,
	})
	return func() client { return ristrettoClient{c} }, err
}

func (c ristrettoClient) read(key string) int {
	if value, ok := c.cache.Get(key); ok {
		return digest(value)
	}
	return 0
}

// write may drop the entry, which then shows in the share of hits.
func (c ristrettoClient) write(key string, value []byte) error {
	c.cache.Set(key, bytes.Clone(value), int64(len(key)+len(value)))
	return nil
}

func (c ristrettoClient) settle() { c.cache.Wait() }
