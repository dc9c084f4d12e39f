package apitest

import (
	"fmt"
	"sync/atomic"

	"github.com/quarry-alloc/quarry/aligned"
	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/misuse/lifetime"
)

// Failing is an allocator that refuses one chosen call. It is safe for
// concurrent use if its parent is.
type Failing struct {
	carrier
	parent api.Allocator
	left   atomic.Int64 // allocations until the one that fails
}

type carrier = lifetime.Carrier

// FailNth returns an allocator that passes every call to parent but for the nth
// allocation, counting from 1, which fails with [api.ErrOutOfMemory]. An
// allocation is a valid Alloc, AllocZeroed or Realloc of at least one byte.
//
// To test every failure in some code, run it for n = 1, 2, 3 and on until
// [Failing.Failed] is false. FailNth panics if parent is nil or n is below 1.
func FailNth(parent api.Allocator, n int) *Failing {
	if parent == nil || n < 1 {
		panic(fmt.Errorf("apitest: FailNth needs a parent and an n of at least 1, and got %T and %d", parent, n))
	}
	f := &Failing{parent: parent}
	life := lifetime.In(&f.carrier)
	life.Parent, life.Thorough = lifetime.Of(parent), true
	f.left.Store(int64(n))
	return f
}

// Failed reports whether the nth allocation has been reached.
func (f *Failing) Failed() bool { return f.left.Load() <= 0 }

func (f *Failing) count(size, align int) error {
	if _, err := aligned.Check(size, align); err == nil && size > 0 && f.left.Add(-1) == 0 {
		return fmt.Errorf("%w: %d bytes refused by apitest.FailNth", api.ErrOutOfMemory, size)
	}
	return nil
}

// Alloc implements [api.Allocator].
func (f *Failing) Alloc(size, align int) ([]byte, error) {
	if err := f.count(size, align); err != nil {
		return nil, err
	}
	return f.parent.Alloc(size, align)
}

// AllocZeroed implements [api.Allocator].
func (f *Failing) AllocZeroed(size, align int) ([]byte, error) {
	if err := f.count(size, align); err != nil {
		return nil, err
	}
	return f.parent.AllocZeroed(size, align)
}

// Realloc implements [api.Allocator].
func (f *Failing) Realloc(b []byte, size, align int) ([]byte, error) {
	if err := f.count(size, align); err != nil {
		return b, err
	}
	return f.parent.Realloc(b, size, align)
}

// Resize implements [api.Allocator]. It is never made to fail.
func (f *Failing) Resize(b []byte, size int) ([]byte, bool) { return f.parent.Resize(b, size) }

// Free implements [api.Allocator].
func (f *Failing) Free(b []byte) { f.parent.Free(b) }

// GoodSize implements [api.Allocator].
func (f *Failing) GoodSize(size, align int) int { return f.parent.GoodSize(size, align) }
