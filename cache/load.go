package cache

import (
	"bytes"
	"errors"
	"strings"
	"time"
)

// GetOrLoad is [Cache.Get], but on a miss it calls load, stores the value that load returns
// for its ttl, and appends that to dst.
//
// Calls that miss the same key together share one call of load, and all get its result.
// If it panics, they all do, with an error that describes it. If load fails, nothing is stored, and each returns dst and the error. If
// the value cannot be stored, each returns it with the error from [Cache.Set]; so too after Close.
//
// If the key is set, deleted or cleared while load runs, the loaded value may be out of date.
// It goes to the calls that are already waiting, but is not stored.
//
// load runs on the goroutine of the call that began it, with no lock held. It may use the
// cache, but must not wait for a GetOrLoad of the same key. The others cannot stop waiting,
// so give it a deadline, and not one caller's context, whose cancellation would fail them all.
func (c *Cache) GetOrLoad(dst []byte, key string, load func() (value []byte, ttl time.Duration, err error)) ([]byte, error) {
	if load == nil {
		return dst, errors.New("cache: GetOrLoad with a nil load function")
	}
	if result, ok := c.made().Get(dst, key); ok {
		return result, nil
	}
	kept := strings.Clone(key) // so that key does not escape on a hit
	for {
		shared, err, _ := c.loads.Do(kept, func() (any, error) { return c.load(kept, load) })
		if value, loaded := shared.(loadedValue); loaded {
			return append(dst, value...), err
		}
		if result, ok := c.store.Peek(dst, key); ok {
			return result, nil
		}
	}
}

// loadedValue is not to be changed, since all the waiting calls copy it.
type loadedValue []byte

// load returns a loadedValue, or nil if the key is present after all. That value is not shared,
// because it could expire before another call joins.
func (c *Cache) load(key string, load func() ([]byte, time.Duration, error)) (any, error) {
	under := c.store.BeginLoad(key, c.loads.Forget)
	defer c.store.EndLoad(under)
	if c.store.Has(key) {
		return nil, nil
	}
	value, ttl, err := load()
	if err != nil {
		return loadedValue(nil), err
	}
	return loadedValue(bytes.Clone(value)), c.store.Set(key, value, ttl, under)
}
