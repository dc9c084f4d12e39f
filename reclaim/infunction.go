package reclaim

import (
	"runtime"
	"slices"
)

// call runs a deferred function, and leaves a mark on the stack meanwhile.
//
//go:noinline
func call(f deferredFunc) { f() }

// callsMark is the address in call to which a function returns.
var callsMark = func() uintptr {
	var pc [1]uintptr
	call(func() { runtime.Callers(2, pc[:]) })
	return pc[0]
}()

// inFunction reports whether the caller is inside a deferred function, of any domain. Go gives a
// goroutine no name, so it walks the stack, which is too slow for an ordinary call.
func inFunction() bool {
	var pcs [64]uintptr
	for skip := 0; ; skip += len(pcs) {
		n := runtime.Callers(skip, pcs[:])
		if found := slices.Contains(pcs[:n], callsMark); found || n < len(pcs) {
			return found
		}
	}
}
