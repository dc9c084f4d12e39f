package cache

import (
	"cmp"
	"context"
	"errors"
	"io"
	"iter"
	"time"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/cache/bytecache"
)

// Typed is a [Cache] of ordinary Go values. Set copies a value in, and Get returns a copy that shares nothing
// with the cache and may outlive it, so there is nothing to free and nothing to get wrong. All its methods are
// safe for concurrent use, and each is as the one of [Cache] is, errors included, unless it says otherwise.
//
// A value may hold numbers, strings, arrays, slices, maps, pointers and structs, with unexported fields and
// recursive types. Nil and empty stay distinct.
//   - A [time.Time] keeps its instant and its offset, but not its monotonic reading, nor the name of a zone other
//     than UTC and Local. So compare with Equal, and call In before any arithmetic on its date.
//   - A type that has pointers, UnmarshalBinary, and MarshalBinary or AppendBinary, goes through those, unless
//     it embeds a field that has them. Strings and slices count as pointers. It gets back only what those
//     methods keep. If they refuse their own bytes, Get misses, and Update and Load fail, until key is set again.
//   - Two pointers to one variable come back as pointers to two. A mutex comes back unlocked.
//   - A cycle is an error, as are pointers, slices and maps that are nested more than 1,000 deep.
//
// Keys are equal when == says so. They may be numbers, strings, the types of package netip, and arrays and
// structs of those. A key with a NaN equals none, so storing one is an error.
type Typed[K comparable, V any] struct {
	cache *Cache
	form[K, V]
}

// NewTyped returns an empty cache. If K or V cannot be stored, as a func, a channel or an interface cannot, the
// error names the field, and wraps [errors.ErrUnsupported].
func NewTyped[K comparable, V any](config Config) (*Typed[K, V], error) {
	return newTyped[K, V](config, nil)
}

// Codec encodes values in a way of your own, such as protobuf's. Its functions are called from many goroutines
// at once. It may gain fields.
type Codec[V any] struct {
	// Name stands in snapshots for the shape of V, so change it if old bytes would be misread.
	Name string
	// Append appends the encoding of value to dst, which it must not keep.
	Append func(dst []byte, value V) ([]byte, error)
	// Decode may keep b. If it fails, Get reports a miss and All passes the entry over; other calls return the error.
	Decode func(b []byte) (V, error)
}

// NewTypedWithCodec is [NewTyped] for any V that codec can encode.
func NewTypedWithCodec[K comparable, V any](config Config, codec Codec[V]) (*Typed[K, V], error) {
	if codec.Name == "" || codec.Append == nil || codec.Decode == nil {
		return nil, errors.New("cache: a Codec needs its Name, Append and Decode")
	}
	return newTyped[K](config, &codec)
}

func newTyped[K comparable, V any](config Config, codec *Codec[V]) (c *Typed[K, V], err error) {
	c = new(Typed[K, V])
	if err = c.init(codec); err == nil {
		c.cache, err = New(config)
	}
	if err != nil {
		return nil, err
	}
	c.cache.form = bytecache.Form{Shape: c.shape, Check: c.check}
	return c, nil
}

func (c *Typed[K, V]) made() *Cache {
	if c.cache == nil {
		panic("cache: a Typed must come from cache.NewTyped")
	}
	return c.cache
}

// Set stores copies of key and value, and makes no Go allocation unless a MarshalBinary does. The value expires
// after ttl, or never if that is 0. If Set fails, key keeps its old value.
func (c *Typed[K, V]) Set(key K, value V, ttl time.Duration) error {
	store := &c.made().store
	s := c.borrow()
	k, v, err := c.encode(s, &key, &value, store)
	if err == nil {
		err = store.Set(k, v, ttl, nil)
	}
	c.giveBack(s)
	return err
}

// Add is [Typed.Set], but only if key has no value. It reports whether it stored this one.
func (c *Typed[K, V]) Add(key K, value V, ttl time.Duration) (added bool, err error) {
	store := &c.made().store
	s := c.borrow()
	k, v, err := c.encode(s, &key, &value, store)
	if err == nil {
		added, err = store.Add(k, v, ttl)
	}
	c.giveBack(s)
	return added, err
}

// Get returns a copy of key's value, and whether it has one. It takes no lock. All of the copy's strings, and
// its slices that hold no pointers, share one Go allocation. A V with no pointers takes none.
func (c *Typed[K, V]) Get(key K) (value V, ok bool) {
	var room keyRoom
	c.made().store.View(c.keyOf(&key, &room), func(b []byte) { ok = c.decode(b, &value) == nil })
	return value, ok
}

// View calls f with what [Typed.Get] returns, and reports whether there was a value. f may keep it.
func (c *Typed[K, V]) View(key K, f func(value V)) bool {
	value, ok := c.Get(key)
	if ok {
		f(value)
	}
	return ok
}

// Update atomically sets key to what f makes of a copy of its value, or of the zero V if it has none. f may return
// [KeepTTL]. It runs with no lock held, and again if the key has changed meanwhile. If it returns an error,
// Update returns that and changes nothing.
func (c *Typed[K, V]) Update(key K, f func(old V, found bool) (value V, ttl time.Duration, err error)) error {
	store := &c.made().store
	if f == nil {
		return errors.New("cache: Update with a nil function")
	} else if isNaN(key) {
		return errNaN
	}
	var room keyRoom
	s := c.borrow()
	err := store.Update(c.keyOf(&key, &room), func(b []byte, found bool) (_ []byte, ttl time.Duration, err error) {
		var value V
		if found {
			err = c.decode(b, &value)
		}
		if err == nil {
			value, ttl, err = f(value, found)
		}
		if err == nil {
			s.bytes, err = c.appendValue(s.bytes[:0], s, &value, store.Largest())
		}
		return s.bytes, ttl, err
	})
	c.giveBack(s)
	return err
}

// Load is [Typed.Get], but on a miss it calls load, and stores the value for its ttl. Calls that miss the same key
// share one load, and each gets a copy of its own. [Cache.Load] has the rest.
func (c *Typed[K, V]) Load(ctx context.Context, key K, load func(context.Context) (value V, ttl time.Duration, err error)) (value V, err error) {
	if ctx == nil || load == nil {
		return value, errors.New("cache: Load with a nil context or a nil load function")
	} else if isNaN(key) {
		return value, errNaN
	}
	var room keyRoom
	k := c.keyOf(&key, &room)
	left, ok := c.made().store.ViewWithTTL(k, c.cache.config.RefreshAhead != 0, func(b []byte) { err = c.decode(b, &value) })
	if !ok {
		return c.fetched(c.cache.fetch(ctx, nil, k, c.encoding(load)))
	} else if c.cache.wantsRefresh(k, left) {
		c.cache.refresh(ctx, k, c.encoding(load))
	}
	return value, err
}

// GetOrLoad is [Typed.Load] with no context, and no refreshing. load runs on the goroutine of the call that began it.
func (c *Typed[K, V]) GetOrLoad(key K, load func() (value V, ttl time.Duration, err error)) (value V, err error) {
	if load == nil {
		return value, errors.New("cache: GetOrLoad with a nil load function")
	} else if isNaN(key) {
		return value, errNaN
	}
	var room keyRoom
	k := c.keyOf(&key, &room)
	if c.made().store.View(k, func(b []byte) { err = c.decode(b, &value) }) {
		return value, err
	}
	return c.fetched(c.cache.fetchHere(nil, k, func() ([]byte, time.Duration, error) { return c.loaded(load()) }))
}

func (c *Typed[K, V]) encoding(load func(context.Context) (V, time.Duration, error)) loader {
	return func(ctx context.Context) ([]byte, time.Duration, error) { return c.loaded(load(ctx)) }
}

// loaded encodes a load's result. One that is somewhat too long to store still goes to the calls that wait for it.
func (c *Typed[K, V]) loaded(value V, ttl time.Duration, err error) ([]byte, time.Duration, error) {
	if err != nil {
		return nil, 0, err
	}
	s := c.borrow()
	b, err := c.appendValue([]byte{}, s, &value, max(2*c.cache.store.Largest(), 256<<20))
	c.giveBack(s)
	return b, ttl, err
}

func (c *Typed[K, V]) fetched(b []byte, hasValue bool, err error) (value V, _ error) {
	if hasValue {
		err = cmp.Or(c.decode(b, &value), err)
	}
	return value, err
}

// TTL returns the life that key's value has left, or 0 if it has no deadline, and whether there is one.
func (c *Typed[K, V]) TTL(key K) (left time.Duration, ok bool) {
	var room keyRoom
	return c.made().TTL(c.keyOf(&key, &room))
}

// Touch has key's value expire after ttl from now, or never if that is 0, and reports whether there was one.
func (c *Typed[K, V]) Touch(key K, ttl time.Duration) (ok bool, err error) {
	var room keyRoom
	return c.made().Touch(c.keyOf(&key, &room), ttl)
}

// Delete removes key, and reports whether it had a value that had not expired.
func (c *Typed[K, V]) Delete(key K) bool {
	var room keyRoom
	return c.made().Delete(c.keyOf(&key, &room))
}

// All iterates over copies of the entries, in no particular order. The loop's body may call any method.
func (c *Typed[K, V]) All() iter.Seq2[K, V] {
	all := c.made().All()
	return func(yield func(K, V) bool) {
		for k, b := range all {
			if key, value, err := c.decodeEntry(k, b); err == nil && !yield(key, value) {
				return
			}
		}
	}
}

// OnRemove has f told of each entry that is evicted or expires, with no lock held. Nil ends that.
func (c *Typed[K, V]) OnRemove(f func(key K, value V, why Cause)) {
	if f == nil {
		c.made().OnRemove(nil)
		return
	}
	c.made().OnRemove(func(k string, b []byte, why Cause) {
		if key, value, err := c.decodeEntry(k, b); err == nil {
			f(key, value, why)
		}
	})
}

// Save writes a snapshot, which records the shape of K and V: the kinds, names and order of their fields.
func (c *Typed[K, V]) Save(w io.Writer, version string) error { return c.made().Save(w, version) }

// Restore adds the entries of a snapshot. If K or V has changed its shape since, it restores nothing, and the
// error wraps [ErrSnapshotVersion] and gives both shapes. A value that cannot be decoded ends it, with
// [ErrSnapshotDamaged].
func (c *Typed[K, V]) Restore(r io.Reader, version string) error { return c.made().Restore(r, version) }

// SaveFile is [Typed.Save] to a file, which it replaces atomically.
func (c *Typed[K, V]) SaveFile(path, version string) error { return c.made().SaveFile(path, version) }

// RestoreFile is [Typed.Restore] from a file. If there is none, the error is [io/fs.ErrNotExist].
func (c *Typed[K, V]) RestoreFile(path, version string) error {
	return c.made().RestoreFile(path, version)
}

// SetMaxBytes changes [Config.MaxBytes].
func (c *Typed[K, V]) SetMaxBytes(n int64) error { return c.made().SetMaxBytes(n) }

// Clear removes every key.
func (c *Typed[K, V]) Clear() { c.made().Clear() }

// Len returns the number of entries.
func (c *Typed[K, V]) Len() int { return c.made().Len() }

// Stats returns the cache's figures.
func (c *Typed[K, V]) Stats() Stats { return c.made().Stats() }

// Heap returns the cache's heap, for packages observe, budget and watch, or nil on a platform that has none.
func (c *Typed[K, V]) Heap() *quarry.Heap { return c.made().Heap() }

// Close gives back all the memory. Values that Get has returned stay valid.
func (c *Typed[K, V]) Close() error { return c.made().Close() }
