package container

import (
	"cmp"
	"reflect"
	"strings"
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// A searchFunc returns the position of the first of a node's keys that is not below key, and
// whether it equals key. There is at least one.
type searchFunc[K any] func(keys []K, key K) (int, bool)

// naturalSearch returns the search for a K of any kind that has <, or nil.
func naturalSearch[K any]() searchFunc[K] {
	switch reflect.TypeFor[K]().Kind() {
	case reflect.Int:
		return sameKind[K](searchIntegers[int])
	case reflect.Int8:
		return sameKind[K](searchIntegers[int8])
	case reflect.Int16:
		return sameKind[K](searchIntegers[int16])
	case reflect.Int32:
		return sameKind[K](searchIntegers[int32])
	case reflect.Int64:
		return sameKind[K](searchIntegers[int64])
	case reflect.Uint, reflect.Uintptr:
		return sameKind[K](searchIntegers[uint])
	case reflect.Uint8:
		return sameKind[K](searchIntegers[uint8])
	case reflect.Uint16:
		return sameKind[K](searchIntegers[uint16])
	case reflect.Uint32:
		return sameKind[K](searchIntegers[uint32])
	case reflect.Uint64:
		return sameKind[K](searchIntegers[uint64])
	case reflect.Float32:
		return sameKind[K](searchFloats[float32])
	case reflect.Float64:
		return sameKind[K](searchFloats[float64])
	case reflect.String:
		return sameKind[K](searchStrings)
	}
	return nil
}

// sameKind converts a search of T to one of K, which is T under another name.
func sameKind[K, T any](search func([]T, T) (int, bool)) searchFunc[K] {
	return *(*searchFunc[K])(unsafe.Pointer(&search))
}

// searchIntegers halves with no branch, since each would be wrong half the time.
func searchIntegers[T cmp.Ordered](keys []T, key T) (int, bool) {
	at := 0
	for n := len(keys); n > 1; n -= n / 2 {
		at += n / 2 & -oneIf(keys[at+n/2] <= key)
	}
	return at + oneIf(keys[at] < key), keys[at] == key
}

func oneIf(b bool) int {
	if b {
		return 1
	}
	return 0
}

// searchFloats orders NaNs first, and as equals.
func searchFloats[T float32 | float64](keys []T, key T) (int, bool) {
	if key == key && keys[0] == keys[0] {
		return searchIntegers(keys, key)
	}
	return searchBy(keys, key, cmp.Compare[T])
}

func searchStrings(keys []string, key string) (int, bool) {
	low, high := 0, len(keys)
	for low < high {
		middle := int(uint(low+high) / 2)
		switch order := strings.Compare(keys[middle], key); {
		case order == 0:
			return middle, true
		case order < 0:
			low = middle + 1
		default:
			high = middle
		}
	}
	return low, false
}

func searchBy[K any](keys []K, key K, compare func(a, b K) int) (int, bool) {
	low, high := 0, len(keys)
	for low < high {
		middle := int(uint(low+high) / 2)
		switch order := compare(keys[middle], key); {
		case order == 0:
			return middle, true
		case order < 0:
			low = middle + 1
		default:
			high = middle
		}
	}
	return low, false
}

// keyKind is what a key has to do with other memory.
type keyKind uint8

const (
	plainKeys  keyKind = iota
	stringKeys         // the map has its own copy of the bytes
	handleKeys         // comparing one may read memory that is freed with its entry
)

func kindOfKey(t reflect.Type) keyKind {
	switch {
	case t.Kind() == reflect.String:
		return stringKeys
	case holdsHandle(t):
		return handleKeys
	}
	return plainKeys
}

func holdsHandle(t reflect.Type) bool {
	switch t.Kind() {
	case reflect.Array:
		return holdsHandle(t.Elem())
	case reflect.Struct:
		for field := range t.Fields() {
			if holdsHandle(field.Type) {
				return true
			}
		}
	}
	return t == reflect.TypeFor[mem.Addr]() || t == reflect.TypeFor[Element]() || t == reflect.TypeFor[Entry]()
}

// storedString is a string key in a node: a string's two words, as integers.
type storedString struct {
	block mem.Addr // 0 for ""
	len   int
}

// stringOf returns key, whose kind is string.
func stringOf[K any](key *K) *string { return (*string)(unsafe.Pointer(key)) }
