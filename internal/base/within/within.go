// Package within tells whether a goroutine is inside a callback. Go gives a goroutine no name, so it
// looks for a return address on the stack, which is too slow for an ordinary call.
package within

import (
	"runtime"
	"slices"
)

// Mark is the address to which one sort of callback returns.
type Mark uintptr

// MarkOf returns the mark that call leaves. That only calls its argument, and is not inlined.
func MarkOf(call func(func())) Mark {
	var pc [1]uintptr
	call(func() { runtime.Callers(2, pc[:]) })
	return Mark(pc[0])
}

// IsOnStack reports whether the caller is inside such a callback.
func (m Mark) IsOnStack() bool {
	var pcs [64]uintptr
	for skip := 0; ; skip += len(pcs) {
		n := runtime.Callers(skip, pcs[:])
		if found := slices.Contains(pcs[:n], uintptr(m)); found || n < len(pcs) {
			return found
		}
	}
}
