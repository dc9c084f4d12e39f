package quarry

import (
	"sync/atomic"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/inline"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/procid"
)

// Allocator is the interface that every allocator implements, and the type for
// a library to accept. Wherever this package takes one, nil means [Default].
type Allocator = api.Allocator

// The errors of package api, which describes each. They arrive wrapped with the
// details, so test for them with [errors.Is].
var (
	ErrOutOfMemory  = api.ErrOutOfMemory
	ErrInvalidSize  = api.ErrInvalidSize
	ErrInvalidAlign = api.ErrInvalidAlign
	ErrInvalidFree  = api.ErrInvalidFree
	ErrClosed       = api.ErrClosed
	ErrGoPointers   = api.ErrGoPointers
)

// Each is nil until it is first needed.
var (
	current    atomic.Pointer[Allocator] // the default
	ownDefault atomic.Pointer[Allocator] // the built-in default
)

// Default returns the allocator that a nil Allocator stands for. It is safe for
// concurrent use.
//
// The built-in default is a *[Heap] with the zero [Config], made on first use.
// Do not close it. Where [NewHeap] fails, as it does on 32-bit platforms and
// wasm, it is [GoHeap].
//
//go:noinline
func Default() Allocator {
	if a := current.Load(); a != nil {
		return *a
	}
	return firstDefault()
}

// SetDefault replaces the default allocator and returns the previous one. Nil
// restores the built-in default.
//
// A block must go back to the allocator it came from, so call SetDefault before
// anything is allocated through nil, or once all of that has been freed.
func SetDefault(a Allocator) (previous Allocator) {
	if a == nil {
		a = *builtIn()
	}
	if old := current.Swap(&a); old != nil {
		return *old
	}
	return *builtIn()
}

func firstDefault() Allocator {
	current.CompareAndSwap(nil, builtIn())
	return *current.Load()
}

// builtIn returns the built-in default. Goroutines that race to make it each
// make a heap, so that none waits for another, and all use the first.
func builtIn() *Allocator {
	if a := ownDefault.Load(); a != nil {
		return a
	}
	a := GoHeap()
	h, err := NewHeap(Config{})
	if err == nil {
		a = h
	}
	if !ownDefault.CompareAndSwap(nil, &a) && err == nil {
		go h.Close() // Close stops the world, which an allocation must not wait for
	}
	return ownDefault.Load()
}

// orDefault is small enough to inline only while Default is not inlined into it.
func orDefault(a Allocator) Allocator {
	if a == nil {
		a = Default()
	}
	return a
}

// allocZeroed is a's AllocZeroed, with one call fewer on the way to a Heap's assembly.
func allocZeroed(a Allocator, size, align int) ([]byte, error) {
	return inline.Try(func() ([]byte, error) {
		a := orDefault(a)
		if h, ok := a.(*Heap); ok && procid.Built {
			return h.core.AllocInline(size, align, true)
		}
		return a.AllocZeroed(size, align)
	})
}

// free is a's Free, likewise. size is the block's usable size, or a guess at it.
func free(a Allocator, b []byte, size int) {
	inline.Do(func() {
		a := orDefault(a)
		if h, ok := a.(*Heap); ok && procid.Built {
			h.core.FreeInline(mem.Start(b), size)
		} else {
			a.Free(b)
		}
	})
}
