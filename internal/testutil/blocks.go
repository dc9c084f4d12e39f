// Package testutil has what the tests of several packages share: seeds that can be replayed,
// blocks, and scenarios in a process of their own.
package testutil

import (
	"fmt"
	"os"
	"testing"

	"github.com/quarry-alloc/quarry/api"
)

// TierSizes has a size for each way in which a heap serves a block.
var TierSizes = []int{1, 64, 1000, 5000, 100 << 10, 200 << 10, 600 << 10, 3 << 20, 40 << 20}

// MustAlloc returns a block, or ends the test.
func MustAlloc(tb testing.TB, a api.Allocator, size, align int) []byte {
	tb.Helper()
	b, err := a.Alloc(size, align)
	if err != nil {
		tb.Fatalf("Alloc(%d, %d): %v", size, align, err)
	}
	return b
}

// FreeAll frees blocks one at a time.
func FreeAll(a api.Allocator, blocks [][]byte) {
	for _, b := range blocks {
		a.Free(b)
	}
}

// paintStride is how far apart Paint writes beyond the start of a block.
func paintStride(i int) int {
	if i < 256 {
		return 1
	}
	return max(509, i/64)
}

// Paint writes a pattern that depends on seed to some bytes of b.
func Paint(b []byte, seed byte) {
	for i := 0; i < len(b); i += paintStride(i) {
		b[i] = seed + byte(i)
	}
}

// Painted reports whether b starts with what Paint wrote.
func Painted(b []byte, seed byte) bool {
	for i := 0; i < len(b); i += paintStride(i) {
		if b[i] != seed+byte(i) {
			return false
		}
	}
	return true
}

// PanicOf returns the error that f panics with, or nil if it returns.
func PanicOf(f func()) (err error) {
	defer func() {
		if p := recover(); p != nil {
			if err, _ = p.(error); err == nil {
				err = fmt.Errorf("not an error: %v", p)
			}
		}
	}()
	f()
	return nil
}

// LargePages reports whether the smallest slab is less than an OS page. A free slab or block then
// stays committed if it shares its page with a live one.
func LargePages() bool { return os.Getpagesize() > 32<<10 }

// NeedSmallPages skips a test that is about giving back less than one large page.
func NeedSmallPages(t *testing.T) {
	if LargePages() {
		t.Skip("the OS's pages are too large for that")
	}
}

// Packed returns the most that a heap may have committed once its blocks have been relocated.
func Packed(inUse int64) int64 {
	if LargePages() {
		return inUse * 5 // the smallest slab is half a page, and may lie across two
	}
	return inUse * 5 / 4
}
