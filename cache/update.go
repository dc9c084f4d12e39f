package cache

import (
	"errors"
	"time"

	"github.com/quarry-alloc/quarry/internal/cache/bytecache"
)

// KeepTTL is a ttl that the function of [Cache.Update] may return: the deadline stays as it is. A key
// that had no value gets none.
const KeepTTL time.Duration = bytecache.KeepTTL

// Add is [Cache.Set], but only if key has no value, or one that has expired. It reports whether it stored
// this one. Of calls that race, one does.
func (c *Cache) Add(key string, value []byte, ttl time.Duration) (added bool, err error) {
	return c.made().Add(key, value, ttl)
}

// Update atomically sets key to what f makes of its value. If it has none, old is nil and found is false.
//
// old is a copy, which f may change, append to and return, but must not keep. f runs with no lock held, and
// runs again if the key has changed or expired meanwhile, so it should have no effect that cannot be
// repeated. It may call any method but Close, though a write to key has it run again. Meanwhile the old value is
// held, as by a View. If it returns an error, Update returns that and changes
// nothing. The other errors are those of [Cache.Set]. Like Add and Touch, it is a use of key, but no hit or miss.
func (c *Cache) Update(key string, f func(old []byte, found bool) (value []byte, ttl time.Duration, err error)) error {
	if f == nil {
		return errors.New("cache: Update with a nil function")
	}
	return c.made().Update(key, f)
}

// Touch has key's value expire after ttl from now, or never if that is 0, and reports whether there was
// one. It copies the entry, and so costs what [Cache.Set] does, and has its errors.
func (c *Cache) Touch(key string, ttl time.Duration) (ok bool, err error) {
	return c.made().Touch(key, ttl)
}
