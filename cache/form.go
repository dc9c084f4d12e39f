package cache

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"sync"
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/cache/bytecache"
	"github.com/quarry-alloc/quarry/internal/cache/codec"
)

// form turns the keys and values of a [Typed] into those of a [Cache], and back.
type form[K comparable, V any] struct {
	keys      *codec.Plan
	keyIsText bool        // then it has no need of a length
	values    *codec.Plan // nil if there is a custom codec
	custom    *Codec[V]
	shape     string
	scratches sync.Pool
}

func (f *form[K, V]) init(custom *Codec[V]) error {
	keys, keyShape, refusal := codec.For(reflect.TypeFor[K](), true)
	if refusal != nil {
		return fmt.Errorf("cache: %v cannot be a key: K%w: %w", reflect.TypeFor[K](), refusal, errors.ErrUnsupported)
	}
	f.keys, f.keyIsText, f.custom = keys, reflect.TypeFor[K]().Kind() == reflect.String, custom
	var valueShape string
	if custom != nil {
		valueShape = "codec(" + custom.Name + ")"
	} else if f.values, valueShape, refusal = codec.For(reflect.TypeFor[V](), false); refusal != nil {
		return fmt.Errorf("cache: %v cannot be stored without a Codec: V%w: %w", reflect.TypeFor[V](), refusal, errors.ErrUnsupported)
	}
	const longest = 32 << 10
	if f.shape = "map[" + keyShape + "]" + valueShape; len(f.shape) > longest {
		f.shape = fmt.Sprintf("%s...%x", f.shape[:longest], sha256.Sum256([]byte(f.shape)))
	}
	f.scratches.New = func() any { return new(scratch[V]) }
	return nil
}

// scratch is where a write encodes. The value is copied there too, so that the caller's can stay on its stack.
type scratch[V any] struct {
	bytes []byte
	value V
}

func (f *form[K, V]) borrow() *scratch[V] { return f.scratches.Get().(*scratch[V]) }

func (f *form[K, V]) giveBack(s *scratch[V]) {
	const longestKept = 4 << 20
	if cap(s.bytes) <= longestKept {
		f.scratches.Put(s)
	}
}

var errNaN = errors.New("cache: the key has a NaN, and so is not equal to itself")

func isNaN[K comparable](key K) bool { return key != key }

// keyRoom holds all but a long key with several parts.
type keyRoom [192]byte

// keyOf returns a string that is valid while key and room are. No entry has that of a key with a NaN.
func (f *form[K, V]) keyOf(key *K, room *keyRoom) string {
	switch p := unsafe.Pointer(key); {
	case f.keyIsText:
		return *(*string)(p)
	case f.keys.IsRaw():
		return unsafe.String((*byte)(p), unsafe.Sizeof(*key))
	default:
		return Key(f.keys.AppendKey(room[:0], p))
	}
}

// encode returns a key and a value that are valid while s and key are. The key's bucket loads meanwhile.
func (f *form[K, V]) encode(s *scratch[V], key *K, value *V, store *bytecache.Store) (k string, v []byte, err error) {
	if s.bytes = s.bytes[:0]; f.keyIsText || f.keys.IsRaw() {
		k = f.keyOf(key, nil)
	} else if isNaN(*key) {
		return "", nil, errNaN
	} else {
		s.bytes = f.keys.AppendKey(s.bytes, unsafe.Pointer(key))
		k = Key(s.bytes)
	}
	store.Prefetch(k)
	n := len(s.bytes)
	s.bytes, err = f.appendValue(s.bytes, s, value, n+store.Largest())
	return k, s.bytes[n:], err
}

// appendValue gives up once b has passed most bytes.
func (f *form[K, V]) appendValue(b []byte, s *scratch[V], value *V, most int) (_ []byte, err error) {
	if f.custom != nil {
		var own []byte
		own, err = f.custom.Append(b[len(b):], *value) // so that it cannot harm the key
		b = append(b, own...)
	} else {
		s.value = *value
		b, err = f.values.Append(b, unsafe.Pointer(&s.value), most)
		s.value = *new(V)
	}
	if err == nil {
		return b, nil
	} else if errors.Is(err, codec.ErrTooLong) {
		return b, fmt.Errorf("%w: the value's encoding has over an eighth of MaxBytes", ErrTooLarge)
	}
	return b, fmt.Errorf("cache: the value cannot be stored: %w", err)
}

// decode sets a zero value from b, or leaves it zero.
func (f *form[K, V]) decode(b []byte, value *V) (err error) {
	switch {
	case f.custom != nil:
		*value, err = f.custom.Decode(bytes.Clone(b))
	case f.values.Lends():
		onHeap := escaping[V]()
		err = f.values.Decode(b, unsafe.Pointer(onHeap))
		*value = *onHeap
	default:
		err = f.values.Decode(b, unsafe.Pointer(value))
	}
	if err != nil {
		*value = *new(V)
		return fmt.Errorf("cache: a value cannot be decoded: %w", err)
	}
	return nil
}

//go:noinline
func escaping[V any]() *V { return new(V) }

func (f *form[K, V]) decodeEntry(k string, b []byte) (key K, value V, err error) {
	if f.keyIsText {
		*(*string)(unsafe.Pointer(&key)) = strings.Clone(k)
	} else {
		err = f.keys.Decode([]byte(k), unsafe.Pointer(&key))
	}
	var room keyRoom
	if err != nil || isNaN(key) || f.keyOf(&key, &room) != k {
		return key, value, errors.New("cache: a key cannot be decoded")
	}
	err = f.decode(b, &value)
	return key, value, err
}

// check is for an entry of a snapshot. It runs on goroutines of the cache's, where a panic of a user's method
// would end the program.
func (f *form[K, V]) check(key string, value []byte) (err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("cache: decoding a value panicked: %v", p)
		}
	}()
	_, _, err = f.decodeEntry(key, value)
	return err
}
