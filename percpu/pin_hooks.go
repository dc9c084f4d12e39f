//go:build quarryhooks

package percpu

import (
	"runtime"
	_ "unsafe" // for go:linkname

	"github.com/quarry-alloc/quarry/internal/base/hook"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

//go:linkname procPin runtime.procPin
func procPin() int

//go:linkname procUnpin runtime.procUnpin
func procUnpin()

// Pin is the runtime's, unless a test has put in its own.
func Pin() mem.P {
	if hook.Pin != nil {
		return mem.P(hook.Pin())
	}
	return mem.P(procPin())
}

// Unpin ends what [Pin] began.
func Unpin() {
	if hook.Unpin != nil {
		hook.Unpin()
	} else {
		procUnpin()
	}
}

func awaitUnpin() {
	if hook.AwaitUnpin != nil {
		hook.AwaitUnpin()
	} else {
		runtime.ReadMemStats(new(runtime.MemStats))
	}
}
