package atom

import (
	"runtime"
	"sync/atomic"
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/hook"
)

// Flag is a bit that one thread raises and lowers at the cost of plain stores.
// A reader must run a process-wide barrier before it can trust what it sees.
type Flag struct{ v uint32 }

// Raise sets the flag. Later loads by this thread may overtake the store.
func (f *Flag) Raise() {
	if hook.Enabled {
		hook.Reached(unsafe.Pointer(f), true)
		defer hook.Passed()
	}
	f.v = 1
}

// Lower clears the flag. Whoever sees it clear also sees this thread's earlier
// stores.
func (f *Flag) Lower() {
	if hook.Enabled {
		hook.Reached(unsafe.Pointer(f), true)
		defer hook.Passed()
	}
	if runtime.GOARCH == "amd64" {
		f.v = 0 // x86 keeps stores in order, and Go's atomic store is a costly XCHG
	} else {
		atomic.StoreUint32(&f.v, 0)
	}
}

// Raised reports whether the flag is set.
func (f *Flag) Raised() bool {
	if hook.Enabled {
		hook.Reached(unsafe.Pointer(f), false)
		defer hook.Passed()
	}
	return atomic.LoadUint32(&f.v) != 0
}
