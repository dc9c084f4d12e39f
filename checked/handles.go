package checked

import (
	"sync"

	"github.com/quarry-alloc/quarry/internal/misuse/dangling"
)

// Handles makes [quarry.PtrOf], [quarry.SliceOf] and [quarry.StringOf] panic when they are given
// memory that Go may collect or move, with an error that wraps [quarry.ErrGoPointers]. It holds
// for the whole process, until stop is called. Calls may overlap, as those of parallel tests do:
//
//	t.Cleanup(checked.Handles())
//
// Constants and package-level variables are accepted, and so is any live block of an allocator's.
// If an allocator of your own hands out Go memory, wrap it with [New] to have that accepted too.
func Handles() (stop func()) {
	dangling.Watchers.Add(1)
	return sync.OnceFunc(func() { dangling.Watchers.Add(-1) })
}
