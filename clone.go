package quarry

import (
	"fmt"
	"os"
	"strings"
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// CloneSlice returns a copy of s in a, to be given back with [FreeSlice]. The
// copy of an empty slice is nil. The errors are those of [TryMake].
func CloneSlice[T any](a Allocator, s []T) ([]T, error) {
	size, err := bytesFor[T](len(s), 0)
	if err != nil || size == 0 {
		return TryMake[T](a, len(s))
	}
	b, err := orDefault(a).Alloc(size, 0)
	if err != nil {
		return nil, err
	}
	mem.Copy(b, mem.Bytes(s))
	return elementsOf[T](b)[:len(s)], nil
}

// CloneString returns a copy of s in a, to be given back with [FreeString].
// Strings that share its bytes, such as substrings and map keys, die with it.
func CloneString(a Allocator, s string) (string, error) {
	b, err := CloneSlice(a, bytesOf(s))
	return unsafe.String(unsafe.SliceData(b), len(b)), err
}

// FreeString gives *s, which came from [CloneString], back to a and sets it to
// "". It does nothing if s is nil or *s is empty.
func FreeString(a Allocator, s *string) {
	if s != nil && *s != "" {
		orDefault(a).Free(bytesOf(*s))
		*s = ""
	}
}

// CString returns a copy of s in a that ends with a NUL byte, which its length
// counts. Give it back with [FreeSlice]. An s that already holds a NUL is an
// error, since C would see only the part before it.
func CString[S ~string | ~[]byte](a Allocator, s S) ([]byte, error) {
	// A slice starts with the two words that make a string.
	text := *(*string)(unsafe.Pointer(&s))
	if i := strings.IndexByte(text, 0); i >= 0 {
		return nil, fmt.Errorf("quarry: a C string cannot hold the NUL at byte %d", i)
	}
	b, err := orDefault(a).Alloc(len(text)+1, 0)
	if err != nil {
		return nil, err
	}
	b[mem.Copy(b, bytesOf(text))] = 0
	return b, nil
}

// PageSize returns the page size of the OS, for use as an alignment.
func PageSize() int { return os.Getpagesize() }

// bytesOf returns the bytes of s, which must not be written.
func bytesOf(s string) []byte { return unsafe.Slice(unsafe.StringData(s), len(s)) }
