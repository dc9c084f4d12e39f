package percpu

import (
	"github.com/quarry-alloc/quarry/internal/inline"
	"github.com/quarry-alloc/quarry/internal/mem"
	"github.com/quarry-alloc/quarry/internal/span"
)

// The fast path is bound by its number of instructions. So it is inlined into its
// callers, and nests its conditions to keep the usual case free of taken branches.

// Pop returns a block of size bytes from the cache of the caller's P, zeroed if
// zero is set. If the cache has none to give, it returns what miss does.
func (t *Table) Pop(class mem.Class, size int, zero bool, miss func() ([]byte, error)) ([]byte, error) {
	return inline.Attempt(func() ([]byte, error) {
		caches := &t.caches // a nil t must fault here, and not while pinned
		if p := Pin(); p < MaxCaches {
			if c := caches[p].Load(); c != nil {
				if b := &c.bins[class]; c.enter() && c.has(b) {
					a, usable := t.pop(c, b, zero)
					c.leave()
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
			a, usable := t.pop(c, b, false)
			blocks[n] = a.Block(size, usable)
		}
		c.exit()
	}
	return n
}

// has reports whether b has a block whose allocation would not end the countdown.
func (c *Cache) has(b *Bin) bool { return !b.empty() && c.countdown > int64(b.size) }

// pop hands out the block that has found, and counts its bytes down.
func (t *Table) pop(c *Cache, b *Bin, zero bool) (a mem.Addr, usable int) {
	inline.Do(func() {
		usable = b.size
		c.countdown -= int64(usable)
		a = b.take()
		t.marks.HandOut(a, usable, zero)
	})
	return a, usable
}

// Push frees the block at a into the cache of the caller's P. If a is not a live
// block or the cache has no room, it changes nothing and calls miss.
func (t *Table) Push(a mem.Addr, miss func(mem.Addr)) {
	inline.Do(func() {
		caches := &t.caches // a nil t must fault here, and not while pinned
		if p := Pin(); p < MaxCaches {
			if c := caches[p].Load(); c != nil {
				if entry := t.pages.Lookup(a); c.enter() && t.accepts(c, entry, a) {
					t.push(c, entry, a)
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
		for ; n < min(len(blocks), longestPin); n++ {
			a := mem.Start(blocks[n])
			entry := t.pages.Lookup(a)
			if !t.accepts(c, entry, a) {
				break
			}
			t.push(c, entry, a)
		}
		c.exit()
	}
	return n
}

// accepts reports whether a live block starts at a, in a page with this entry, and
// its bin has room for it.
func (t *Table) accepts(c *Cache, entry span.Entry, a mem.Addr) bool {
	return inline.Test(func() bool {
		b, offset := &c.bins[entry.Class()], entry.Offset(a)
		return offset < entry.Limit() && b.divisor.Divides(offset) && !b.full() && !t.marks.IsFree(a)
	})
}

// push frees a block that the cache accepts.
func (t *Table) push(c *Cache, entry span.Entry, a mem.Addr) {
	t.marks.MarkFree(a)
	c.bins[entry.Class()].put(a)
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
