package reclaim

import "github.com/quarry-alloc/quarry/internal/base/within"

// call runs a deferred function, and leaves a mark on the stack meanwhile.
//
//go:noinline
func call(f func()) { f() }

var callsMark = within.MarkOf(call)

// inFunction reports whether the caller is inside a deferred function, of any domain.
func inFunction() bool { return callsMark.IsOnStack() }
