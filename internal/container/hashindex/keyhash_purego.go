//go:build purego

package hashindex

import (
	"hash/maphash"
	"math"
	"math/bits"
	"math/rand/v2"
	"reflect"
	"unsafe"
)

// HashKey hashes any key so that equal ones agree. Under this tag maphash.Comparable would
// not do: it hashes blank fields, and allocates.
func HashKey[K comparable](seed maphash.Seed, key K) Hash {
	return Hash(hashValue(seed, reflect.TypeFor[K](), unsafe.Slice((*byte)(unsafe.Pointer(&key)), unsafe.Sizeof(key))))
}

// hashValue hashes the value of type t that starts b, and has no pointers.
func hashValue(seed maphash.Seed, t reflect.Type, b []byte) (h uint64) {
	add := func(part uint64) { h = bits.RotateLeft64((h^part)*0x9e3779b97f4a7c15, 29) }
	switch size := int(t.Size()); t.Kind() {
	case reflect.Struct:
		for i := range t.NumField() {
			if field := t.Field(i); field.Name != "_" {
				add(hashValue(seed, field.Type, b[field.Offset:]))
			}
		}
	case reflect.Array:
		for at := 0; at < size; at += int(t.Elem().Size()) {
			add(hashValue(seed, t.Elem(), b[at:]))
		}
	case reflect.Float32, reflect.Float64:
		add(hashFloat(seed, b[:size]))
	case reflect.Complex64, reflect.Complex128:
		add(hashFloat(seed, b[:size/2]))
		add(hashFloat(seed, b[size/2:size]))
	default:
		add(maphash.Bytes(seed, b[:size]))
	}
	return h
}

// hashFloat gives both zeros one hash, and each NaN its own, so that they do not pile up.
func hashFloat(seed maphash.Seed, b []byte) uint64 {
	f := float64(*(*float32)(unsafe.Pointer(&b[0])))
	if len(b) == 8 {
		f = *(*float64)(unsafe.Pointer(&b[0]))
	}
	switch {
	case f == 0:
		b = nil
	case math.IsNaN(f):
		return rand.Uint64()
	}
	return maphash.Bytes(seed, b)
}
