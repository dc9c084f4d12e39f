package atom

import (
	"sync/atomic"
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/hook"
)

// Pointer is a shared pointer to a T on Go's heap. It must live there too.
type Pointer[T any] struct{ p atomic.Pointer[T] }

// Load returns the pointer.
func (p *Pointer[T]) Load() *T {
	if hook.Enabled {
		hook.Reached(unsafe.Pointer(p), false)
		defer hook.Passed()
	}
	return p.p.Load()
}

// Store sets the pointer.
func (p *Pointer[T]) Store(v *T) {
	if hook.Enabled {
		hook.Reached(unsafe.Pointer(p), true)
		defer hook.Passed()
	}
	p.p.Store(v)
}

// CAS sets the pointer to v if it is old, and reports whether it was.
func (p *Pointer[T]) CAS(old, v *T) bool {
	if hook.Enabled {
		hook.Reached(unsafe.Pointer(p), true)
		defer hook.Passed()
	}
	return p.p.CompareAndSwap(old, v)
}
