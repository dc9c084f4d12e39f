//go:build !purego

package hashindex

import "hash/maphash"

// HashKey hashes any key so that equal ones agree.
func HashKey[K comparable](seed maphash.Seed, key K) Hash { return Hash(maphash.Comparable(seed, key)) }
