// Package hook lets tests take control of the engine.
//
// The engine consults these variables only under "if hook.Enabled", which is a
// constant that the build tag quarryhooks sets. Without the tag they cost
// nothing. Set them only while no heap is running.
package hook

import (
	"time"
	"unsafe"
)

var (
	// Step is called before every access to a word that goroutines share. word
	// is nil for a step that touches none: a barrier or a system call.
	Step func(word unsafe.Pointer, write bool)

	// After is called once that access has been made.
	After func()

	// Pin replaces the runtime's, so that a test decides which P a
	// worker is on and may switch workers inside a pinned section. While Pin is
	// set, a process-wide barrier is a plain Step.
	Pin func() int

	// Unpin ends what Pin began.
	Unpin func()

	// AwaitUnpin replaces the stop-the-world that waits for pinned goroutines.
	AwaitUnpin func()

	// Yield replaces the pause in a wait for another goroutine. It reports
	// whether the pause uses up any patience.
	Yield func() bool

	// OneIn replaces the random choice of which searches record hints. While it
	// is nil, they all do, so that a schedule can be replayed.
	OneIn func(n int) bool

	// Fail reports whether the named system call should fail without being
	// made: "map", "unmap", "commit", "purge", "remap", "advise" or "barrier".
	Fail func(call string) bool

	// Now replaces every clock.
	Now func() time.Duration

	// SetTimer replaces every timer: the test is to call ring after the delay.
	SetTimer func(delay time.Duration, ring func())

	// PageSize stands in for that of the OS, if it is not 0. As on a real
	// system, a purge then affects every such page that it touches.
	PageSize int

	// HugePageSize stands in for that of the OS, if it is not 0, and then even the
	// smallest heap uses huge pages.
	HugePageSize int

	// PurgeKeeps makes a purge leave the old contents in place.
	PurgeKeeps bool
)

// Reached calls [Step], if it is set.
func Reached(word unsafe.Pointer, write bool) {
	if Step != nil {
		Step(word, write)
	}
}

// Passed calls [After], if it is set.
func Passed() {
	if After != nil {
		After()
	}
}
