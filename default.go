package quarry

import "sync/atomic"

var current atomic.Pointer[Allocator] // the default; nil until it is first needed

// Default returns the allocator that a nil Allocator stands for. It is safe for
// concurrent use.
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

func builtIn() *Allocator { return &goHeap }

func orDefault(a Allocator) Allocator {
	if a == nil {
		return Default()
	}
	return a
}
