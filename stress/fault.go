package main

import (
	"fmt"
	"runtime/debug"
)

// A faultKind names a promise that a heap can break.
type faultKind string

const (
	corrupted   faultKind = "corrupted block"
	overlapping faultKind = "overlapping blocks"
	notZeroed   faultKind = "dirty zeroed block"
	lostData    faultKind = "contents not kept"
	misaligned  faultKind = "misaligned block"
	wrongSize   faultKind = "wrong size"
	moved       faultKind = "block replaced"
	refused     faultKind = "valid call refused"
	accepted    faultKind = "bad call not refused"
	overLimit   faultKind = "limit passed"
	badAccounts faultKind = "wrong accounts"
	stranded    faultKind = "stranded memory"
	stale       faultKind = "stale value"
	reported    faultKind = "report from watch"
	crashed     faultKind = "crash"
	hung        faultKind = "hang"
)

type fault struct {
	kind   faultKind
	detail string
}

func (f *fault) Error() string { return string(f.kind) + ": " + f.detail }

// fail abandons the calling goroutine's work, up to the enclosing [guard].
func fail(kind faultKind, format string, args ...any) {
	panic(&fault{kind, fmt.Sprintf(format, args...)})
}

// guard runs f and returns the fault that stopped it, if any. Any other panic
// is a fault too, and so is touching memory that is not mapped.
func guard(f func()) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		switch p := recover().(type) {
		case nil:
		case *fault:
			err = p
		default:
			err = &fault{crashed, fmt.Sprintf("%v\n%s", p, debug.Stack())}
		}
	}()
	f()
	return nil
}
