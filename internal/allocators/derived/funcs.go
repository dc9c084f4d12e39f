// Package derived builds a whole allocator from a few functions that supply
// memory. It is the machinery of quarry.FromFuncs and quarry.GoHeap.
package derived

import (
	"github.com/quarry-alloc/quarry/aligned"
	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/misuse/dangling"
	"github.com/quarry-alloc/quarry/sizeclass"
)

// Funcs is a source of memory. quarry.Funcs explains each field.
type Funcs struct {
	Alloc        func(size int) ([]byte, error)
	Free         func(b []byte)
	Realloc      func(b []byte, size int) ([]byte, error)
	AllocZeroed  func(size int) ([]byte, error)
	AllocAligned func(size, align int) ([]byte, error)
	Resize       func(b []byte, size int) ([]byte, bool)
	GoodSize     func(size int) int
	Align        int
}

// New returns an allocator over f, which has Alloc and Free, or Realloc.
func New(f Funcs) api.Allocator {
	if f.Alloc == nil {
		f.Alloc = func(size int) ([]byte, error) { return f.Realloc(nil, size) }
	}
	if f.Free == nil {
		f.Free = func(b []byte) { _, _ = f.Realloc(b, 0) } // Free has no way to fail
	}
	if f.GoodSize == nil {
		f.GoodSize = func(size int) int { return sizeclass.Round(mem.Size(size)) }
	}
	if f.Align == 0 {
		f.Align = aligned.Default
	}
	d := &derived{source: f}
	dangling.Enrol(&d.live, (*loans).lends)
	return d
}
