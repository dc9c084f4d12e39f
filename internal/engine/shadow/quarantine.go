package shadow

import (
	"bytes"
	"slices"

	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/misuse/protect"
)

// The bits of a record's state, which is 0 unless its shadow has been freed and not yet recycled.
//
// Whoever finds an access claims the record, by a CAS from protected or poisoned alone, describes
// the access in it, and adds it to the list of those caught. It is recycled once it has expired and,
// if it was claimed, been read: by whoever adds the later of those two bits. After ABA a handler
// claims a later shadow in the same slot, which the program's stale pointer does point into.
const (
	protected = 1 << iota
	poisoned
	claimed
	read    // it has left the list of those caught
	expired // it has left the quarantine
)

// The handler cannot tell a fault that was overtaken by a recycling from one that is not the
// quarantine's doing, as when a program protects a live block. So it has any such fault tried
// again, up to this many times for a shadow, and then leaves it to Go.
const mostRetries = 4096

// longestHold is in milliseconds. An access cannot wait for good, since it may be what keeps the watcher from
// running: by a lock, or in code that a collection cannot stop.
const longestHold = 400

// The quarantine is a ring that all heaps share. A protected shadow splits a mapping in three, so
// this bounds both the mappings and, as a large one takes several places, the memory.
const (
	places     = 384
	placeBytes = 16 << 10
)

var (
	ring      [places]atom.Link[record] // whoever swaps a record out has it to expire
	nextPlace atom.Word
)

// poison is no small number, valid address or text.
var poison = bytes.Repeat([]byte{0xdb}, mem.PageSize)

// quarantine takes a shadow that the caller has just freed.
func (w *Watch) quarantine(r *record) {
	r.retries.Store(mostRetries)
	if r.holds = 0; w.settings.Hold {
		r.holds = longestHold
	}
	trapping := w.trapping.Load()
	if !trapping || !r.protect() {
		for piece := range slices.Chunk(r.addr.Block(r.usable, r.usable), len(poison)) {
			copy(piece, poison)
		}
		r.state.CAS(0, poisoned)
	}
	n := uint64((r.resident + placeBytes - 1) / placeBytes)
	for end, in := nextPlace.Add(n), r; n > 0; n, in = n-1, nil {
		if out := ring[(end-n)%places].Swap(in); out != nil {
			out.expire()
		}
	}
	if w.owner.watch.Load() != w || w.trapping.Load() != trapping { // whoever changed that may have looked too soon
		w.expireAll()
	}
}

func (r *record) pages() []byte { return r.slot.Block(r.slotSize, r.slotSize) }

// protect reports false if it leaves the pages usable, and the state 0.
func (r *record) protect() bool {
	r.state.Store(protected)
	return protect.Deny(r.pages()) == nil || !r.allow() || !r.state.CAS(protected, 0)
}

// allow lifts a slot's protection, as the handler does. That may split a mapping, of which the
// process may have its fill. Lifting the whole chunk's cannot.
func (r *record) allow() bool {
	c := mem.At[chunk](r.chunk)
	return protect.Allow(r.pages()) == nil || protect.Allow(c.start.Block(c.size, c.size)) == nil
}

// inspect looks for a write to a poisoned shadow, which the caller has swapped out of the ring.
func (r *record) inspect() {
	if r.state.Load() != poisoned {
		return
	}
	for at := 0; at < r.usable; at += len(poison) {
		n := min(r.usable-at, len(poison))
		if piece := r.addr.Add(at).Block(n, n); !bytes.Equal(piece, poison[:n]) {
			at += max(slices.IndexFunc(piece, func(b byte) bool { return b != poison[0] }), 0)
			r.kind, r.faultAddr, r.faultPC = Write, r.addr.Add(at), 0
			r.state.Store(poisoned | claimed)
			r.addToCaught()
			return
		}
	}
}

func (r *record) expire() {
	r.inspect()
	if state := r.state.Add(expired); state&claimed == 0 || state&read != 0 {
		r.recycle()
	}
}

// recycle makes a slot vacant. One that stays protected is lost.
func (r *record) recycle() {
	if r.state.Load()&protected == 0 || r.allow() {
		_ = system.Purge(r.slot, r.slotSize) // a failure only leaves it resident
		r.state.Store(0)
		r.vacate()
	}
}

// expireAll takes w's shadows out of the quarantine. After ABA it takes out another's, early.
func (w *Watch) expireAll() {
	for i := range ring {
		if r := ring[i].Load(); r != nil && r.owner.Load() == w.owner.id.Load() && ring[i].CAS(r, nil) {
			r.expire()
		}
	}
}

// inspectSome looks at one part of the ring, so that a write shows even if nothing more is freed.
func inspectSome(part, parts int) {
	for i := part; i < places; i += parts {
		if r := ring[i].Load(); r != nil && r.state.Load() == poisoned && ring[i].CAS(r, nil) {
			if r.inspect(); !ring[i].Publish(r) {
				r.expire()
			}
		}
	}
}
