// Package norace keeps an allocator's bookkeeping out of the race detector's
// sight.
//
// To the detector, an ordinary lock orders everything one goroutine did before
// it allocated against everything the next does afterwards, which hides the
// races of the allocator's callers. A [Mutex] excludes without that ordering.
// The price is that what it guards may be touched only by functions with
// the go:norace directive, and never through a built-in map, append or copy,
// which report their accesses from inside the runtime.
package norace

import "sync"

// Mutex is a lock that the race detector does not see.
type Mutex struct{ mu sync.Mutex }

// Lock acquires m.
func (m *Mutex) Lock() {
	hide()
	m.mu.Lock()
	show()
}

// Unlock releases m.
func (m *Mutex) Unlock() {
	hide()
	m.mu.Unlock()
	show()
}
