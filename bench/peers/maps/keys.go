package main

import (
	"math/rand/v2"
	"strconv"
	"strings"
)

// A keySet makes keys from numbers, one for one.
type keySet[K any] struct {
	name  string
	keyOf func(n uint64) K
	// share is set if a lookup passes the very string that was put, which Go's maps
	// compare by its address.
	share bool
	// ascending is set if the keys are put in order.
	ascending bool
}

func number(n uint64) uint64 { return n }

// shortText is 9 to 13 bytes, nearly always 13.
func shortText(n uint64) string { return strconv.FormatUint(n, 36) }

// longText is 22 to 57 bytes, with a common start.
func longText(n uint64) string {
	return "/objects/" + strings.Repeat("p/", int(n%16)) + strconv.FormatUint(n, 36)
}

// scatter maps different numbers to different ones that look random.
func scatter(n uint64) uint64 {
	n = (n ^ n>>30) * 0xbf58476d1ce4e5b9
	n = (n ^ n>>27) * 0x94d049bb133111eb
	return n ^ n>>31
}

// key returns key number i.
func (s keySet[K]) key(i int) K {
	if s.ascending {
		return s.keyOf(2 * uint64(i))
	}
	return s.keyOf(scatter(uint64(i) + 1))
}

// keys returns the first n keys.
func (s keySet[K]) keys(n int) []K {
	keys := make([]K, n)
	for i := range keys {
		keys[i] = s.key(i)
	}
	return keys
}

// lookups returns count random ones of keys, and as many others that are absent.
func (s keySet[K]) lookups(keys []K, count int, rng *rand.Rand) (present, absent []K) {
	present, absent = make([]K, count), make([]K, count)
	for i := range count {
		if n := rng.IntN(len(keys)); s.share {
			present[i] = keys[n]
		} else {
			present[i] = s.key(n)
		}
	}
	for i := range count {
		if n := rng.IntN(len(keys)); s.ascending {
			absent[i] = s.keyOf(2*uint64(n) + 1)
		} else {
			absent[i] = s.key(len(keys) + n)
		}
	}
	return present, absent
}
