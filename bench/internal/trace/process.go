package trace

import (
	"errors"
	"fmt"
	"math/bits"
)

const (
	maxLive  = 1 << 48 // more than an address space holds
	maxAlign = 1 << 30
)

// process builds the trace of one address space.
type process struct {
	Trace
	pid       uint64
	open      []openCall // calls that await their results, the latest last
	quiet     *openCall  // the last call, if it has no result and may never have one
	echo      *uint64    // a result that may come again
	blocks    map[uint64]block
	spare     []uint32 // empty slots
	live      int64
	unmatched int
}

type openCall struct {
	call
	line int
	// overtaken is set if another thread's call came before the result. Such a
	// thread may never run again.
	overtaken bool
}

type block struct {
	slot uint32
	size uint64
}

// isEcho reports whether a result on a line of its own only repeats that of a reallocarray or a
// reallocf. A call that is waiting cannot have been given a block that is still live.
func (p *process) isEcho(addr uint64) bool {
	_, live := p.blocks[addr]
	if p.echo == nil || *p.echo != addr || !live && (len(p.open) > 0 || p.quiet != nil) {
		return false
	}
	p.echo = nil
	return true
}

// finish records a call that returned addr.
func (p *process) finish(c call, addr uint64) error {
	if c.echoes {
		p.echo = new(addr)
	}
	if addr == 0 {
		// A null result is a failure that changed nothing, except that
		// realloc(p, 0) frees. A nested free may have said so already.
		if _, live := p.blocks[c.ptr]; live && c.size == 0 && !c.overflow {
			p.free(c.ptr)
		}
		return nil
	}
	if c.overflow || c.size > maxLive || uint64(p.live)+c.size > maxLive {
		return errors.New("it succeeds with a size that no machine has")
	}
	if c.align > maxAlign {
		return fmt.Errorf("alignment %d is above 1 GiB", c.align)
	}

	// C gives a distinct block for size 0, where Go gives none.
	op := Op{Size: max(c.size, 1)}
	if c.align > 1 {
		op.AlignLog = uint8(bits.Len64(c.align - 1))
	}
	old, moved := p.blocks[c.ptr]
	if moved {
		delete(p.blocks, c.ptr)
		p.live -= int64(old.size)
	} else if c.ptr != 0 {
		p.unmatched++
	}
	if _, taken := p.blocks[addr]; taken { // as after exec, which keeps the pid
		p.unmatched++
		p.free(addr)
	}
	switch {
	case moved:
		op.Kind, op.Slot = Realloc, old.slot
	case c.verb == calloc:
		op.Kind, op.Slot = AllocZeroed, p.emptySlot()
	default:
		op.Kind, op.Slot = Alloc, p.emptySlot()
	}
	p.blocks[addr] = block{op.Slot, op.Size}
	p.live += int64(op.Size)
	p.PeakLive = max(p.PeakLive, p.live)
	p.Ops = append(p.Ops, op)
	return nil
}

func (p *process) free(addr uint64) {
	b, live := p.blocks[addr]
	if !live {
		if addr != 0 {
			p.unmatched++
		}
		return
	}
	delete(p.blocks, addr)
	p.live -= int64(b.size)
	p.spare = append(p.spare, b.slot)
	p.Ops = append(p.Ops, Op{Kind: Free, Slot: b.slot})
}

func (p *process) emptySlot() uint32 {
	if n := len(p.spare); n > 0 {
		slot := p.spare[n-1]
		p.spare = p.spare[:n-1]
		return slot
	}
	p.Slots++
	return uint32(p.Slots - 1)
}
