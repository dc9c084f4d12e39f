package atom

import (
	"runtime"
	"sync"
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/hook"
)

// Mutex is a sync.Mutex that a scheduled test can wait for. No allocation path may
// use one.
type Mutex struct{ mu sync.Mutex }

// TryLock takes m if it is free, and reports whether it was.
func (m *Mutex) TryLock() bool {
	if hook.Enabled {
		hook.Reached(unsafe.Pointer(m), true)
		defer hook.Passed()
	}
	return m.mu.TryLock()
}

// Lock takes m.
func (m *Mutex) Lock() {
	if !hook.Enabled || hook.Yield == nil {
		m.mu.Lock()
		return
	}
	for !m.TryLock() {
		if hook.Yield() {
			runtime.Gosched()
		}
	}
}

// Unlock releases m.
func (m *Mutex) Unlock() {
	if hook.Enabled {
		hook.Reached(unsafe.Pointer(m), true)
		defer hook.Passed()
	}
	m.mu.Unlock()
}
