package percpu

import (
	"runtime"
	_ "unsafe" // for go:linkname

	"github.com/quarry-alloc/quarry/internal/base/hook"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// The runtime lists procPin and procUnpin among the names that it will not
// remove or change.

//go:linkname procPin runtime.procPin
func procPin() int

//go:linkname procUnpin runtime.procUnpin
func procUnpin()

// Pin keeps the calling goroutine on its P until [Unpin], and returns the P.
func Pin() mem.P {
	if hook.Enabled && hook.Pin != nil {
		return mem.P(hook.Pin())
	}
	return mem.P(procPin())
}

// Unpin ends what [Pin] began.
func Unpin() {
	if hook.Enabled && hook.Unpin != nil {
		hook.Unpin()
	} else {
		procUnpin()
	}
}

// awaitUnpin returns once every goroutine that was pinned has unpinned. It stops
// the world, which cannot happen while any is pinned.
//
//go:noinline
func awaitUnpin() {
	if hook.Enabled && hook.AwaitUnpin != nil {
		hook.AwaitUnpin()
	} else {
		runtime.ReadMemStats(new(runtime.MemStats))
	}
}
