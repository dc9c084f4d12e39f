// Package shadow is the machinery of package watch, which states the contract.
//
// A block that is picked for watching is allocated as any other, but the caller gets a shadow of it:
// as many bytes, on pages of their own outside the heap. The heap's block, the twin, is left unused.
// So the accounts, the limit and the profile are what they would have been, and none of the heap's
// own memory is ever protected.
//
// A shadow has no entry in the page map, so every call on it takes the slow path. When it is freed
// its pages are protected, or else poisoned, and wait in a quarantine. A signal handler notes an
// access to them, lifts the protection, and lets the program go on.
package shadow

import (
	"fmt"
	"runtime"
	"sync/atomic"
	"unsafe"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/osmem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
)

const largestBlock = 4 << 20

// Owner is one heap's shadows, which outlive the watch that cast them. The zero value has none.
type Owner struct {
	id    atomic.Uint64 // 0 until it is first watched
	watch atom.Pointer[Watch]
	live  atom.Count // the bytes that its live shadows may keep resident

	watched, caught, bugs atomic.Int64
}

// Counts returns how many shadows there have been, how many were misused, and in how many ways.
func (o *Owner) Counts() (watched, caught, bugs int64) {
	return o.watched.Load(), o.caught.Load(), o.bugs.Load()
}

// Cast returns a shadow for a block that has just been allocated, or else the block itself.
//
// The shadow is aligned just as its twin is, up to a tile. So what a heap decides of the twin,
// such as that it meets an alignment by luck, holds for the shadow too.
func (o *Owner) Cast(block []byte, entry span.Entry, align int, zero bool) mem.Addr {
	twin, usable, page := mem.Start(block), cap(block), osmem.PageSize()
	offset := int(min(twin&-twin, mem.TileSize))
	resident := mem.RoundUp(offset%page+usable, page)
	w := o.watch.Load()
	if w == nil || usable > largestBlock || align > mem.TileSize || !w.admits(usable, resident) {
		return twin
	}
	r := takeSlot(offset + usable)
	if r == nil {
		return twin
	}
	r.addr, r.size, r.usable, r.resident, r.entry = r.slot.Add(offset), len(block), usable, resident, entry
	r.owner.Store(o.id.Load())
	r.retries.Store(mostRetries)
	r.allocated.capture()
	if zero {
		mem.Clear(r.addr.Block(usable, usable))
	}
	*mem.At[mem.Addr](twin) = r.addr // for Rehome
	r.twin.Store(uint64(twin))
	o.live.Add(r.cost())
	o.watched.Add(1)
	return r.addr
}

func (r *record) cost() int64 { return int64(r.resident) + int64(unsafe.Sizeof(*r)) }

// around returns the record of the slot that a is in, if o was the last to use that. It is safe to
// call while pinned.
func (o *Owner) around(a mem.Addr) *record {
	if id := o.id.Load(); id != 0 {
		if r := recordAt(a); r != nil && r.owner.Load() == id {
			return r
		}
	}
	return nil
}

// Usable returns the usable size of the live shadow at a, or 0. It is safe to call while pinned.
func (o *Owner) Usable(a mem.Addr) int {
	if r := o.around(a); r != nil && r.twin.Load() != 0 && r.addr == a {
		return r.usable
	}
	return 0
}

// Locate explains an address that starts no live shadow.
func (o *Owner) Locate(a mem.Addr) span.Place {
	switch r := o.around(a); {
	case r == nil:
		return span.Outside
	case r.twin.Load() != 0 && a > r.addr && a < r.addr.Add(r.usable):
		return span.InBlock
	}
	return span.InFreeMemory
}

// TwinEntry returns an entry of the kind and class that the twin of the shadow at a was made with,
// or 0 if there is no shadow.
func (o *Owner) TwinEntry(a mem.Addr) span.Entry {
	if r := o.around(a); r != nil {
		return r.entry
	}
	return 0
}

// Free ends the shadow at a, which Usable has found, and returns its twin for the caller to free.
func (o *Owner) Free(a mem.Addr) mem.Addr {
	r := recordAt(a)
	twin := mem.Addr(r.twin.Swap(0)) // of two frees at once, this lets one through
	if twin == 0 {
		panic(o.Explain(a, fmt.Errorf("%w: %#x is already free (double free)", api.ErrInvalidFree, uintptr(a))))
	}
	r.freed.capture()
	o.live.Add(-r.cost())
	if w := o.watch.Load(); w != nil {
		w.quarantine(r)
	} else {
		r.recycle()
	}
	return twin
}

// Twin returns the slice that is to the twin what b is to its live shadow.
func (o *Owner) Twin(b []byte) []byte {
	return mem.Addr(recordAt(mem.Start(b)).twin.Load()).Block(len(b), cap(b))
}

// Follow ends a call on the shadow b that the heap has made on its twin, and returns the caller's
// result. If the twin has moved or grown, the contents go to it and the shadow is freed.
func (o *Owner) Follow(b, twin []byte, succeeded bool, align int) []byte {
	a := mem.Start(b)
	r := recordAt(a)
	switch {
	case !succeeded:
		return b
	case mem.Start(twin) == mem.Addr(r.twin.Load()) && cap(twin) <= r.usable && a%mem.Addr(align) == 0:
		r.usable = cap(twin)
		return a.Block(len(twin), cap(twin))
	}
	mem.Start(twin).CopyFrom(a, min(r.usable, cap(twin)))
	o.Free(a)
	return twin
}

// Rehome reports whether the block at a, in a slab that is being emptied, is a twin. If so it gives
// the shadow another from take, unless that has none, and passes a to giveBack. The block may hold
// anything, and may be changing hands. No shadow of o's may be resized or relocated meanwhile.
func (o *Owner) Rehome(a mem.Addr, take func() mem.Addr, giveBack func(mem.Addr), free func([]byte)) bool {
	if o.id.Load() == 0 {
		return false
	}
	r := o.around(*mem.At[mem.Addr](a))
	if r == nil || r.twin.Load() != uint64(a) {
		return false
	}
	if to := take(); to != 0 {
		// The CAS publishes that a is the caller's. After ABA it is the twin of a later shadow
		// in the same slot, which any address in that slot leads to.
		if *mem.At[mem.Addr](to) = r.slot; r.twin.CAS(uint64(a), uint64(to)) {
			giveBack(a)
		} else {
			free(to.Block(1, 1))
		}
	}
	return true
}

// Close stops the watch, and ends every shadow. No other call may be running.
func (o *Owner) Close() {
	if w := o.running(); w != nil {
		w.Stop()
	}
	for c, id := chunks.Load(), o.id.Load(); c != nil && id != 0; c = c.next.Load() {
		for r := range c.inUse {
			// A new user of the slot stores its owner before its twin, so the twin is read first.
			if r.twin.Load() != 0 && r.owner.Load() == id {
				r.twin.Store(0)
				r.recycle()
			}
		}
	}
}

// stack is as runtime.Callers gives it.
type stack struct {
	depth int
	pcs   [stackDepth]uintptr
}

const stackDepth = 32

func (s *stack) capture() { s.depth = runtime.Callers(2, s.pcs[:]) }

// clone may be of a stack that is changing, if the program is at fault.
func (s *stack) clone() []uintptr {
	return append([]uintptr(nil), s.pcs[:min(uint(s.depth), stackDepth)]...)
}
