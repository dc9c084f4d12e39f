package bytecache

import (
	"errors"
	"math"
	"sync"
	"time"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/clock"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// These writes depend on what the key has. Each names the entry that it has read until it has
// replaced it, so that address cannot have come to stand for another.

// KeepTTL is cache.KeepTTL.
const KeepTTL time.Duration = math.MinInt64 + 1 // the least of all is what time.Until gives for the zero Time

var errKeepTTL = errors.New("cache: the ttl is KeepTTL, which only the function of an Update may return")

// Add is Set for a key that has no value.
func (s *Store) Add(key string, value []byte, ttl time.Duration) (added bool, err error) {
	deadline, err := s.check(len(key), len(value), ttl)
	if err != nil {
		return false, err
	}
	r, old := s.find(key, toChange)
	if leave(r); old != nil { // which evicts nothing
		return false, nil
	}
	return s.write(key, value, deadline, terms{exact: true})
}

// Touch gives key's value a new deadline. An entry never changes, so that takes a copy.
func (s *Store) Touch(key string, ttl time.Duration) (present bool, err error) {
	for settled := false; !settled && err == nil; {
		var deadline clock.Time
		if deadline, err = s.check(0, 0, ttl); err == nil {
			err = s.reading(key, func(e entry, value []byte) (err error) {
				if present, settled = e != 0, true; present && deadline != e.deadline() {
					settled, err = s.write(key, value, deadline, terms{exact: true, over: e})
				}
				return err
			})
		}
	}
	return present && err == nil, err
}

// reading calls f with the live entry of key, or with 0, and names it meanwhile.
func (s *Store) reading(key string, f func(e entry, value []byte) error) error {
	r, value := s.find(key, toChange)
	defer leave(r)
	if r.Mark.Release(noTable); value != nil {
		return f(named(r), value)
	}
	if r.Own.entry.Release(0); s.closed.Load() != 0 {
		return api.ErrClosed
	}
	return f(0, nil)
}

// isOutdated reports whether a write's terms can no longer be met.
func (s *Store) isOutdated(key string, on terms) bool {
	if on.over == 0 {
		return false
	}
	r, value := s.find(key, toInspect)
	defer leave(r)
	return value == nil || named(r) != on.over
}

var scratch = sync.Pool{New: func() any { return new([]byte) }}

// Update replaces the value of key by what f makes of a copy of it.
func (s *Store) Update(key string, f func(old []byte, found bool) ([]byte, time.Duration, error)) (err error) {
	const leastScratch, mostScratch = 64, 1 << 20
	buffer := scratch.Get().(*[]byte)
	for settled := false; !settled && err == nil; {
		err = s.reading(key, func(e entry, value []byte) error {
			if cap(*buffer) < len(value)+leastScratch {
				*buffer = make([]byte, len(value)+len(value)/8+leastScratch)
			}
			old := (*buffer)[:len(value)]
			if mem.Copy(old, value); e == 0 {
				old = nil
			}
			value, ttl, err := f(old, e != 0)
			if err != nil {
				return err
			}
			keep := ttl == KeepTTL
			if keep {
				ttl = 0
			}
			deadline, err := s.check(len(key), len(value), ttl)
			if err != nil {
				return err
			} else if keep && e != 0 {
				deadline = e.deadline()
			}
			settled, err = s.write(key, value, deadline, terms{exact: true, over: e})
			return err
		})
	}
	if cap(*buffer) <= mostScratch {
		scratch.Put(buffer)
	}
	return err
}
