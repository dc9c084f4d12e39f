package percpu

import (
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/hook"
	"github.com/quarry-alloc/quarry/internal/base/inline"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/slab"
)

// The fast path is bound by its number of instructions. So it is inlined into its
// callers, and nests its conditions to keep the usual case free of taken branches.

// Paths is the three calls that have a fast path, each whole: it takes any arguments,
// and goes on to the slow path if it must.
type Paths struct {
	Alloc, AllocZeroed func(t *Table, size, align int) ([]byte, error)
	Free               func(t *Table, a mem.Addr, capacity int) // the block's own capacity is fastest, but it need not be that
}

// Pop returns a block of size bytes from the cache of the caller's P, zeroed if
// zero is set. If the cache has none to give, it returns what miss does.
func (t *Table) Pop(class mem.Class, size int, zero bool, miss func() ([]byte, error)) ([]byte, error) {
	return inline.Attempt(func() ([]byte, error) {
		caches := &t.caches // a nil t must fault here, and not while pinned
		if p := Pin(); p < MaxCaches {
			if c := caches[p].Load(); c != nil {
				if b := &c.bins[class]; c.enter() && c.has(b) {
					a, usable := c.pop(b)
					c.leave()
					switch {
					case !zero:
						slab.MarkLive(a)
					case usable <= mem.MaxBinSize:
						a.Zero(usable)
					default:
						slab.HandOut(t.pages, a, usable, true)
					}
					Unpin()
					return a.Block(size, usable), nil
				}
				c.leave()
			}
		}
		Unpin()
		return miss()
	})
}

// PopMany fills what it can of blocks under one pin, and returns how many.
func (t *Table) PopMany(blocks [][]byte, class mem.Class, size int) (n int) {
	if c := t.pinAndEnter(); c != nil {
		for b := &c.bins[class]; n < len(blocks) && c.has(b); n++ {
			a, usable := c.pop(b)
			slab.MarkLive(a)
			blocks[n] = a.Block(size, usable)
		}
		c.exit()
	}
	return n
}

// has reports whether b has a block whose allocation would not end the countdown.
func (c *Cache) has(b *Bin) bool { return b.top != b.base && c.countdown > int64(b.size) }

// pop takes the block that has found, and counts its bytes down.
func (c *Cache) pop(b *Bin) (a mem.Addr, usable int) {
	usable, top := b.size, b.top-mem.Addr(slotSize)
	if hook.Enabled {
		b.linger(false)
	}
	c.countdown -= int64(usable)
	b.top = top
	return *(*mem.Addr)(top.Pointer()), usable
}

// Push frees the block at a into the cache of the caller's P. If a is not a live
// block or the cache has no room, it changes nothing and calls miss.
func (t *Table) Push(a mem.Addr, miss func(mem.Addr)) {
	inline.Do(func() {
		caches := &t.caches // a nil t must fault here, and not while pinned
		if p := Pin(); p < MaxCaches {
			if c := caches[p].Load(); c != nil {
				if c.enter() && t.keep(c, a) {
					c.leave()
					Unpin()
					return
				}
				c.leave()
			}
		}
		Unpin()
		miss(a)
	})
}

// PushMany frees the leading blocks that the cache will take, under one pin, and
// returns their number.
func (t *Table) PushMany(blocks [][]byte) (n int) {
	const longestPin = 256 // blocks; a collection waits for the pin to end
	if c := t.pinAndEnter(); c != nil {
		for n < min(len(blocks), longestPin) && t.keep(c, mem.Start(blocks[n])) {
			n++
		}
		c.exit()
	}
	return n
}

// keep marks the block at a as free and adds it to c, if it is live and there is room.
func (t *Table) keep(c *Cache, a mem.Addr) bool {
	return inline.Test(func() bool {
		entry, key := t.pages.Find(a)
		b, marks := &c.bins[entry.Class()], slab.Marks(key)
		if top := b.top; b.divisor.Admits(entry, a) && top != b.end && !marks.IsFree(a) {
			if hook.Enabled {
				b.linger(false)
			}
			b.top = top + mem.Addr(slotSize)
			*(*mem.Addr)(top.Pointer()) = a
			marks.MarkFree(a)
			return true
		}
		return t.park(&c.stacks, a, entry, key)
	})
}

// linger lets a scheduled test switch workers between the plain read of a bin and its write.
// A user does not call it a write, which would flush its busy flag.
func (b *Bin) linger(write bool) {
	hook.Reached(unsafe.Pointer(b), write)
	hook.Passed()
}

// pinAndEnter returns the cache of the caller's P, entered, or nil and unpinned.
func (t *Table) pinAndEnter() *Cache {
	caches := &t.caches // a nil t must fault here, and not while pinned
	if c := caches[min(Pin(), MaxCaches)].Load(); c != nil {
		if c.enter() {
			return c
		}
		c.leave()
	}
	Unpin()
	return nil
}
