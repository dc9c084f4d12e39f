// Package dangling finds handles that refer to memory which Go may collect or move.
package dangling

import (
	"slices"
	"sync"
	"sync/atomic"
	"unsafe"
	"weak"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// Watchers counts those who want each new handle to go through [Vet].
var Watchers atomic.Int32

// findObject gives a span for any address in Go's heap or in a goroutine's stack, and a base
// only for the first. The runtime lists it among the names that it will not remove or change.
//
//go:linkname findObject runtime.findObject
//go:noescape
func findObject(p unsafe.Pointer, _, _ uintptr) (base mem.Addr, span unsafe.Pointer, _ uintptr)

// Vet panics if p, which is to become a handle, may not outlast the references to it.
//
//go:noinline
func Vet(p unsafe.Pointer) {
	base, span, _ := findObject(p, 0, 0)
	if span == nil {
		return
	}
	where := "a goroutine's stack"
	if base != 0 {
		if isLent(mem.Addr(p), base) {
			return
		}
		where = "Go's heap"
	}
	panic(danglingError(where))
}

type danglingError string

func (where danglingError) Error() string {
	return "quarry: a handle was made for memory on " + string(where) + ", which it does not keep alive; " +
		"copy that to an allocator first, with CloneString, CloneSlice or New"
}

func (danglingError) Unwrap() error { return api.ErrGoPointers }

// A lender is an allocator that keeps its blocks alive, if they are Go memory.
type lender struct {
	exists func() bool
	lends  func(a, base mem.Addr, search bool) bool
}

var lenders struct {
	sync.Mutex // for Enrol. To the race detector, it would order any two callers of Vet
	all        atomic.Pointer[[]lender]
}

// Enrol adds a lender, and does not keep it alive. lends reports whether a is in a live block of
// the owner's. Unless search is set, it need only try blocks that start at a or at base.
func Enrol[T any](owner *T, lends func(owner *T, a, base mem.Addr, search bool) bool) {
	ref := weak.Make(owner)
	lenders.Lock()
	defer lenders.Unlock()
	all := enrolled()
	if len(all) == cap(all) {
		all = slices.DeleteFunc(slices.Clone(all), func(l lender) bool { return !l.exists() })
		all = slices.Grow(all, len(all))
	}
	all = append(all, lender{
		exists: func() bool { return ref.Value() != nil },
		lends: func(a, base mem.Addr, search bool) bool {
			owner := ref.Value()
			return owner != nil && lends(owner, a, base, search)
		},
	})
	lenders.all.Store(&all)
}

func enrolled() []lender {
	if all := lenders.all.Load(); all != nil {
		return *all
	}
	return nil
}

func isLent(a, base mem.Addr) bool {
	all := enrolled()
	return slices.ContainsFunc(all, func(l lender) bool { return l.lends(a, base, false) }) ||
		slices.ContainsFunc(all, func(l lender) bool { return l.lends(a, base, true) })
}
