package main

import (
	"errors"
	"time"

	"github.com/quarry-alloc/quarry/cache"
)

const (
	maxKey   = 250
	maxValue = 1 << 20
)

var (
	errKeySize   = errors.New("a key must have 1 to 250 bytes")
	errValueSize = errors.New("a value must have at most 1 MiB")
)

// A store is a [cache.Cache], or the [goStore] that it is compared with.
type store interface {
	Set(key string, value []byte, ttl time.Duration) error
	View(key string, f func(value []byte)) bool
	Delete(key string) bool
	Stats() cache.Stats
	Close() error
}

// put is Set within the service's own limits.
func put(s store, key string, value []byte, ttl time.Duration) error {
	switch {
	case len(key) == 0 || len(key) > maxKey:
		return errKeySize
	case len(value) > maxValue:
		return errValueSize
	}
	return s.Set(key, value, ttl)
}
