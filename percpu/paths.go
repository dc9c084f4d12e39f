package percpu

import "github.com/quarry-alloc/quarry/internal/base/mem"

// Paths is the three calls that have a fast path, each whole: it takes any arguments,
// and goes on to the slow path if it must.
type Paths struct {
	Alloc, AllocZeroed func(t *Table, size, align int) ([]byte, error)
	Free               func(t *Table, a mem.Addr, capacity int) // the block's own capacity is fastest, but it need not be that
}
