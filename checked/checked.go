// Package checked wraps an allocator to find the mistakes of manual memory
// management: double and invalid frees, overruns, use after free, and leaks.
//
// Each block is followed by a red zone, which is verified when the block is
// freed or resized. A freed block is filled with poison and waits in a
// quarantine; the poison is verified when the block leaves for the parent. New
// blocks that need not be zero are filled with junk. With [GuardPages], the
// hardware stops the bad access itself.
//
// An Allocator takes a lock and records a stack for each call, so it is for
// tests and debugging. The lock is hidden from the race detector: over
// [quarry.GoHeap], races on blocks are reported as on any Go memory. Set
// GORACE=history_size=7, or the checks push earlier accesses out of the
// detector's history sooner than they need be.
package checked

import (
	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/aligned"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/misuse/dangling"
	"github.com/quarry-alloc/quarry/internal/misuse/lifetime"
	"github.com/quarry-alloc/quarry/realloc"
)

// Allocator is a [quarry.Allocator] that checks how its blocks are used. It is
// safe for concurrent use if its parent is.
type Allocator struct {
	carrier
	backing    backing
	report     func(*Report)
	quarantine int // bytes
	ledger     ledger
}

// New returns an allocator that checks the blocks it takes from parent. A nil
// parent means the default allocator at the time of this call. A fault panics
// with its *[Report], unless an option says otherwise.
//
// The parent may be a [quarry.Pool], whose Reset and Close verify the blocks and
// then free them, or a [quarry.Heap] that is closed later. Before any other parent
// takes its memory back, call [Allocator.Flush], and free or abandon the live blocks.
func New(parent quarry.Allocator, options ...Option) *Allocator {
	if parent == nil {
		parent = quarry.Default()
	}
	a := &Allocator{
		backing:    poisoned{parent: parent, reuses: parent != quarry.GoHeap()},
		report:     func(r *Report) { panic(r) },
		quarantine: defaultQuarantine,
	}
	for _, o := range options {
		if o.apply != nil {
			o.apply(a)
		}
	}
	life := lifetime.In(&a.carrier)
	life.Thorough = true
	if _, drawsOnParent := a.backing.(poisoned); drawsOnParent {
		life.Parent = lifetime.Of(parent)
	}
	if life.Parent == nil || lifetime.IsShared(parent) {
		life.Shared = a
	}
	a.ledger.lease = life.Lease()
	dangling.Enrol(&a.ledger, (*ledger).lends)
	return a
}

// Alloc implements [quarry.Allocator]. The block is filled with 0xCD.
func (a *Allocator) Alloc(size, align int) ([]byte, error) {
	return a.alloc(size, align, junk, caller())
}

// AllocZeroed implements [quarry.Allocator].
func (a *Allocator) AllocZeroed(size, align int) ([]byte, error) {
	return a.alloc(size, align, 0, caller())
}

func (a *Allocator) alloc(size, align int, contents byte, at trace) ([]byte, error) {
	align, err := aligned.Check(size, align)
	if err != nil || size == 0 {
		return nil, err
	}
	e, err := a.backing.obtain(size, align)
	if err != nil {
		// The quarantine may be what keeps the parent at its limit. There is no
		// second try, which would hide a failure that a test has arranged.
		a.evict(0, "Alloc", at)
		return nil, err
	}
	fill(e.block, contents)
	a.record(record{extent: e, size: size, align: align, allocated: at})
	return e.block[:size], nil
}

// GoodSize implements [quarry.Allocator]. It is the parent's, except with
// [GuardPages].
func (a *Allocator) GoodSize(size, align int) int {
	align, err := aligned.Check(size, align)
	if err != nil || size == 0 {
		return 0
	}
	return a.backing.goodSize(size, align)
}

// Free implements [quarry.Allocator].
func (a *Allocator) Free(b []byte) {
	if a.isOpen() && !a.isNil(b) {
		a.free(b, "Free", caller())
	}
}

// isNil reports whether b is nil, or has no capacity and names no block, live or freed.
func (a *Allocator) isNil(b []byte) bool {
	if b == nil || cap(b) != 0 {
		return b == nil
	}
	_, known := a.ledger.get(mem.Start(b))
	return !known
}

func (a *Allocator) free(b []byte, op string, at trace) {
	r, ok := a.ledger.retire(mem.Start(b), at)
	if !ok {
		a.report(a.invalid(b, op, at))
		return
	}
	overrun := r.overrun(op, at)
	a.backing.seal(r.extent)
	a.ledger.enqueue(mem.Start(b))
	if overrun != nil {
		a.report(overrun)
	}
	a.evict(a.quarantine, op, at)
}

// Resize implements [quarry.Allocator]. A block never grows beyond its cap.
func (a *Allocator) Resize(b []byte, size int) ([]byte, bool) {
	if !a.isOpen() || a.isNil(b) {
		return b, false
	}
	r, err := a.inspect(b, "Resize", caller())
	if err != nil || size <= 0 || size > len(r.block) {
		return b, false
	}
	return a.resize(r, size, 0), true
}

func (a *Allocator) resize(r record, size, align int) []byte {
	a.ledger.setSize(mem.Start(r.block), size, align)
	return r.block[:size]
}

// Realloc implements [quarry.Allocator]. If b is not a live block and the
// report does not panic, the report is also the error.
func (a *Allocator) Realloc(b []byte, size, align int) ([]byte, error) {
	at := caller()
	switch {
	case !a.isOpen():
		return b, quarry.ErrClosed
	case a.isNil(b):
		return a.alloc(size, align, junk, at)
	}
	r, err := a.inspect(b, "Realloc", at)
	if err != nil {
		return b, err
	}
	if align, err = aligned.Check(size, align); err != nil {
		return b, err
	}
	fits := size > 0 && size <= len(r.block) && aligned.Skip(mem.Start(b), mem.Size(align)) == 0
	if fits && !realloc.WorthMoving(mem.Size(len(r.block)), mem.Size(a.GoodSize(size, align))) {
		return a.resize(r, size, align), nil
	}
	moved, err := a.alloc(size, align, junk, at)
	switch {
	case err == nil:
		mem.Copy(moved, b[:cap(b)])
		a.free(b, "Realloc", at)
		return moved, nil
	case fits:
		return a.resize(r, size, align), nil
	}
	return b, err
}

// Relocate passes a block to the parent's Relocate, if that has one as a
// [quarry.Heap] does, and goes on checking it wherever it then is. Otherwise, and
// with [GuardPages], it returns b and false. The parent frees the old address at
// once, so that does not go into quarantine.
func (a *Allocator) Relocate(b []byte) ([]byte, bool) {
	if !a.isOpen() || a.isNil(b) {
		return b, false
	}
	at := caller()
	if r, err := a.inspect(b, "Relocate", at); err != nil || r.anchored {
		return b, false
	}
	// The parent may give the old address to another goroutine before it returns.
	r, ok := a.ledger.withdraw(mem.Start(b))
	if !ok {
		a.report(a.invalid(b, "Relocate", at))
		return b, false
	}
	defer func() { a.ledger.add(r) }()
	if r.extent, ok = a.backing.relocate(r.extent); !ok {
		return b, false
	}
	return r.block[:len(b)], true
}

// UsableSize returns the usable size of the live block that starts at b's first byte, or 0 for
// anything else, as a [quarry.Heap] does. It reports nothing.
func (a *Allocator) UsableSize(b []byte) int {
	if !a.isOpen() {
		return 0
	}
	if r, ok := a.ledger.live(mem.Start(b)); ok {
		return len(r.block)
	}
	return 0
}

// inspect returns the record of a live block, and reports what is wrong with b.
func (a *Allocator) inspect(b []byte, op string, at trace) (record, error) {
	r, ok := a.ledger.live(mem.Start(b))
	if !ok {
		report := a.invalid(b, op, at)
		a.report(report)
		return r, report
	}
	if overrun := r.overrun(op, at); overrun != nil {
		a.report(overrun)
	}
	return r, nil
}

// invalid explains why b is not a live block.
func (a *Allocator) invalid(b []byte, op string, at trace) *Report {
	r, ok := a.ledger.around(mem.Start(b))
	if !ok {
		return &Report{Kind: UnknownBlock, Op: op, Call: at.stack()}
	}
	if offset := r.offsetOf(mem.Start(b)); offset != 0 {
		return r.describe(UnknownBlock, offset, op, at)
	}
	return r.describe(DoubleFree, 0, op, at)
}
