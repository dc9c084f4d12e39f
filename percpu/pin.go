//go:build !quarryhooks

package percpu

import (
	"runtime"
	_ "unsafe" // for go:linkname

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// The runtime lists procPin and procUnpin among the names that it will not
// remove or change.

// Pin keeps the calling goroutine on its P until [Unpin], and returns the P.
//
//go:linkname Pin runtime.procPin
func Pin() mem.P

// Unpin ends what [Pin] began.
//
//go:linkname Unpin runtime.procUnpin
func Unpin()

// awaitUnpin returns once every goroutine that was pinned has unpinned. It stops
// the world, which cannot happen while any is pinned.
//
//go:noinline
func awaitUnpin() { runtime.ReadMemStats(new(runtime.MemStats)) }
