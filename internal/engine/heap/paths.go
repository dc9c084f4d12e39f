package heap

import (
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/inline"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/procid"
	"github.com/quarry-alloc/quarry/percpu"
)

// inGo is the reference, which every build has.
var inGo = percpu.Paths{
	Alloc:       func(t *percpu.Table, size, align int) ([]byte, error) { return around(t).allocInGo(size, align, false) },
	AllocZeroed: func(t *percpu.Table, size, align int) ([]byte, error) { return around(t).allocInGo(size, align, true) },
	Free:        func(t *percpu.Table, a mem.Addr, capacity int) { around(t).freeInGo(a, capacity) },
}

// paths is what a build with the assembly calls.
var paths, inAssembly = inGo.InAssembly()

// InAssembly reports whether this build has the assembly, and its check at start-up passed.
func InAssembly() bool { return inAssembly }

// around returns the heap whose caches are t.
func around(t *percpu.Table) *Heap {
	const _ = -unsafe.Offsetof(Heap{}.caches)
	return (*Heap)(unsafe.Pointer(t))
}

// AllocInline is Alloc, or AllocZeroed if zero is set. Its caller gets a copy of the way
// to the assembly, or of the fast path in Go, and saves a call.
func (h *Heap) AllocInline(size, align int, zero bool) ([]byte, error) {
	return inline.Choose(func() ([]byte, error) {
		switch {
		case !procid.Built:
			return h.allocInGo(size, align, zero)
		case zero:
			return paths.AllocZeroed(&h.caches, size, align)
		}
		return paths.Alloc(&h.caches, size, align)
	})
}

// Free gives a block back.
func (h *Heap) Free(b []byte) { h.FreeInline(mem.Start(b), cap(b)) }

// FreeInline is Free for the block at a. Any size but 0 will do, and its own is fastest.
func (h *Heap) FreeInline(a mem.Addr, size int) {
	inline.Run(func() {
		if procid.Built {
			paths.Free(&h.caches, a, size)
		} else {
			h.freeInGo(a, size)
		}
	})
}
