package quarry

import (
	"errors"
	"fmt"
	"math"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/heap"
	"github.com/quarry-alloc/quarry/internal/misuse/ptrfree"
	"github.com/quarry-alloc/quarry/realloc"
)

// Realloc changes the length of *s to n, moving it if it must. Elements beyond
// the old length are zero. *s is nil, which allocates, or came from a; n = 0
// frees it and leaves nil. On failure *s is as it was.
//
// The errors are those of [TryMake]. The result has only the default alignment;
// see [ReallocAligned].
func Realloc[T any](a Allocator, s *[]T, n int) error { return ReallocAligned(a, s, n, 0) }

// ReallocAligned is [Realloc] with the first element at a multiple of align.
func ReallocAligned[T any](a Allocator, s *[]T, n, align int) error {
	size, err := bytesFor[T](n, align)
	switch {
	case s == nil:
		return errors.New("quarry: Realloc needs the address of a slice, and got a nil pointer")
	case err != nil:
		return err
	case n == 0:
		FreeSlice(a, s)
		return nil
	case size == 0:
		*s = make([]T, n)
		return nil
	}
	a = orDefault(a)
	b, err := a.Realloc(blockOf(*s), size, align)
	if err != nil {
		return err
	}
	kept := min(len(*s), n)
	*s = elementsOf[T](b)[:n]
	heap.Zero(a, mem.Bytes((*s)[kept:]))
	return nil
}

// ReallocOrFree is [Realloc], but on failure it frees *s and leaves nil.
func ReallocOrFree[T any](a Allocator, s *[]T, n int) error {
	err := Realloc(a, s, n)
	// A slice of a refused type cannot have come from a.
	if _, refused := bytesFor[T](0, 0); err != nil && refused == nil {
		FreeSlice(a, s)
	}
	return err
}

// Append is the built-in append for a slice that lives in a. It panics with the
// error that [TryAppend] would return.
func Append[T any](a Allocator, s []T, values ...T) []T {
	if len(values) == 1 && len(s) < cap(s) && ptrfree.Surely[T]() {
		return append(s, values[0])
	}
	return must(TryAppend(a, s, values...))
}

// TryAppend appends values to s, which is nil or came from a, in amortised
// constant time for each. Unlike the built-in, which would copy s to Go's heap,
// it grows the block in a and frees the old one: use only the result. On
// failure it returns s as it was.
//
// A clipped s, such as s[:n:n], still names its whole block. So appending to it
// makes no copy, as the built-in would: it overwrites the elements past n, or frees
// the block that holds them. Use [CloneSlice] for a copy.
//
// The values may lie in s's own block. The result has only the default
// alignment, and its spare capacity is not zeroed.
func TryAppend[T any](a Allocator, s []T, values ...T) ([]T, error) {
	if len(values) > math.MaxInt-len(s) {
		return s, fmt.Errorf("%w: %d elements and %d more overflow", ErrInvalidSize, len(s), len(values))
	}
	n := len(s) + len(values)
	need, err := bytesFor[T](n, 0)
	if err != nil {
		return s, err
	}
	if need == 0 || n <= cap(s) && len(values)*sizeOf[T]() <= mem.LongestStep {
		return append(s, values...), nil
	}
	if n <= cap(s) {
		mem.Copy(mem.Bytes(s[len(s):n]), mem.Bytes(values))
		return s[:n], nil
	}
	a = orDefault(a)
	old, added := blockOf(s), mem.Bytes(values)
	offset := mem.Start(added) - mem.Start(old)
	// If s has a clipped cap, values beyond it may yet be in its block, and would
	// not survive a Realloc.
	atRisk := old != nil && mem.Start(added) >= mem.Start(old) && offset.Add(len(added)) > mem.Addr(len(old))
	grow := func(size int) ([]byte, error) {
		if atRisk {
			return a.Alloc(size, 0)
		}
		return a.Realloc(old, size, 0)
	}
	within := !atRisk && offset < mem.Addr(len(old))
	var saved [256]byte
	if atRisk && len(added) <= len(saved) {
		added, atRisk = saved[:copy(saved[:], added)], false
	}

	want := realloc.Grow(len(old), need)
	b, err := grow(want)
	if err != nil && want > need {
		b, err = grow(need)
	}
	if err != nil {
		return s, err
	}
	if within { // the values have moved with the block
		added = b[offset:]
	}
	mem.Copy(b[len(s)*sizeOf[T]():need], added)
	if atRisk {
		mem.Copy(b, mem.Bytes(s))
		a.Free(old)
	}
	return elementsOf[T](b)[:n], nil
}
