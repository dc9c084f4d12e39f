//go:build !purego

package container

import "hash/maphash"

// hashKey hashes any key so that equal ones agree.
func hashKey[K comparable](seed maphash.Seed, key K) hash { return hash(maphash.Comparable(seed, key)) }
