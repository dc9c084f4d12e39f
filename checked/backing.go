package checked

import (
	"bytes"
	"math"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/misuse/norace"
)

// backing is where blocks come from, and how they are protected.
type backing interface {
	goodSize(size, align int) int
	obtain(size, align int) (extent, error)
	// relocate returns where a live block is, and whether it has moved.
	relocate(extent) (extent, bool)
	// seal protects a block that has just been freed.
	seal(extent)
	// written returns the offset of a write to a sealed block, or -1.
	written(extent) int
	// release gives a sealed block back.
	release(extent)
}

// extent is the memory behind one block.
type extent struct {
	whole   []byte // all that the backing took
	block   []byte // what the caller may use; len equals cap
	redZone []byte // follows block; empty if a guard page does
}

const (
	junk   = 0xCD // in a new block
	poison = 0xDD // in a freed block
	canary = 0xFD // in a red zone

	redZoneSize = 64
)

// poisoned takes blocks from a parent, and finds bad writes by the patterns
// they destroy.
type poisoned struct {
	parent quarry.Allocator
	// reuses is set if the parent may hand a freed block out again. The race
	// detector must then know that the goroutine which freed a block is done
	// with it before the one which takes it out of quarantine.
	reuses bool
}

func (p poisoned) goodSize(size, align int) int { return p.parent.GoodSize(size, align) }

func (p poisoned) obtain(size, align int) (extent, error) {
	usable := min(max(p.goodSize(size, align), size), math.MaxInt-redZoneSize)
	whole, err := p.parent.Alloc(usable+redZoneSize, align)
	if err != nil {
		return extent{}, err
	}
	e := split(whole, usable)
	fill(e.redZone, canary)
	return e, nil
}

func split(whole []byte, usable int) extent {
	return extent{whole: whole, block: whole[:usable:usable], redZone: whole[usable:]}
}

func (p poisoned) relocate(e extent) (extent, bool) {
	parent, ok := p.parent.(interface{ Relocate([]byte) ([]byte, bool) })
	if !ok {
		return e, false
	}
	whole, moved := parent.Relocate(e.whole)
	return split(whole, len(e.block)), moved
}

func (p poisoned) seal(e extent) {
	fill(e.whole, poison)
	if p.reuses {
		norace.HandOver(e.whole)
	}
}

func (poisoned) written(e extent) int { return mend(e.whole, poison) }

func (p poisoned) release(e extent) {
	if p.reuses {
		norace.TakeOver(e.whole)
	}
	p.parent.Free(e.whole)
}

func fill(b []byte, pattern byte) {
	b[0] = pattern
	for n := 1; n < len(b); {
		n += mem.Copy(b[n:], b[:n])
	}
}

// mend returns the offset of the first byte of b that is not pattern, or -1. It
// restores the pattern, so that one fault makes one report. Any goroutine may
// call it, whoever wrote the pattern.
//
//go:norace
func mend(b []byte, pattern byte) int {
	if bytes.Count(b, []byte{pattern}) == len(b) {
		return -1
	}
	first := -1
	for i := len(b) - 1; i >= 0; i-- {
		if b[i] != pattern {
			b[i], first = pattern, i
		}
	}
	return first
}
