package percpu

import (
	"math/bits"

	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
	"github.com/quarry-alloc/quarry/sizeclass"
	"github.com/quarry-alloc/quarry/slab"
)

// Blocks of over 1 KiB are too large for each P to keep a private supply. A freed one is parked
// on its P's stack for its class, and a P that has none steals from another. So a heap holds
// about as many on 64 Ps as on one, wherever its goroutines wake.

const (
	binClasses   = mem.BinClasses
	stackClasses = mem.CachedClasses - binClasses
	lastClass    = mem.CachedClasses - 1
	maxDepth     = 64
)

// A P that has freed this many of its own runs in a row needs all that it has parked, and would
// only have to steal it back. So others leave it alone, until a run passes between it and another
// P, or the next sweep.
const settled = 1024

// nearby has a bit for each class, from a request's own up, whose runs may serve it.
const nearby = 1<<8 - 1

// stacks is the part of a cache that any P may take from. Only the cache's user adds to it.
type stacks struct {
	tops [stackClasses]atom.Word // each is a top

	// The user's, or whoever's has claimed the gate.
	room   [stackClasses]uint8
	runs   uint64 // a bit for each stack of runs that may have one
	tails  int64  // bytes in those of the runs handed out here, less those parked here
	victim mem.P  // the last that it stole from
	p      mem.P  // set before there is any room
	streak int64  // runs parked since one that another P allocated

	slots [maxDepth][stackClasses]mem.Addr // a shallow cache touches few pages
}

// top is the ends of a stack, whose slots are a ring.
//
//	bits  0 to  7   the position of the oldest block
//	bits  8 to 54   how many times blocks have been taken
//	bit  55         0, so that the count does not carry
//	bits 56 to 63   the position after the newest
//
// Whoever takes blocks reads their slots and then moves an end by CAS, which publishes that they
// are gone. A slot between the ends can change only after some taking, so the count rules out ABA.
// Only the user writes the last byte, so in assembly a push is a plain store.
type top uint64

const taken, carryBit, pushed = 1 << 8, 55, 1 << 56

func (t top) counted() top { return (t + taken) &^ (1 << carryBit) }

func (t top) oldest() int { return int(uint8(t)) }
func (t top) end() int    { return int(t / pushed) }
func (t top) len() int    { return int(uint8(t.end() - t.oldest())) }

func (s *stacks) top(class mem.Class) top { return top(s.tops[class-binClasses].Load()) }

func (s *stacks) slot(class mem.Class, at int) *mem.Addr {
	return &s.slots[uint(at)%maxDepth][class-binClasses]
}

// pop takes the newest block, for the user. It returns 0 if there is none, and how many are left.
func (s *stacks) pop(class mem.Class) (a mem.Addr, left int) {
	for {
		old := s.top(class)
		if old.len() == 0 {
			return 0, 0
		}
		if a = *s.slot(class, old.end()-1); s.tops[class-binClasses].CAS(uint64(old), uint64(old.counted()-pushed)) {
			return a, old.len() - 1
		}
	}
}

// take moves the oldest blocks into blocks, for anyone, and returns how many.
func (s *stacks) take(class mem.Class, blocks []mem.Addr) int {
	for {
		old := s.top(class)
		n := min(old.len(), len(blocks))
		for i := range n {
			blocks[i] = *s.slot(class, old.oldest()+i)
		}
		if next := old.counted()&^0xff | top(uint8(old.oldest()+n)); n == 0 || s.tops[class-binClasses].CAS(uint64(old), uint64(next)) {
			return n
		}
	}
}

// put parks blocks, for the user, so that the first is the next to be popped. There must be room.
func (s *stacks) put(class mem.Class, blocks ...mem.Addr) {
	if len(blocks) == 0 {
		return
	}
	end := s.top(class).end() + len(blocks)
	for i, a := range blocks {
		*s.slot(class, end-1-i) = a
	}
	s.tops[class-binClasses].Add(uint64(len(blocks)) * pushed)
	s.runs |= 1 << (class - mem.SlabClasses) // nothing, for a slab's class
}

// vacant returns for how many more blocks a stack has room. Others can only raise that.
func (s *stacks) vacant(class mem.Class) int {
	return int(s.room[class-binClasses]) - s.top(class).len()
}

// PopLarge is Pop for a class that has stacks.
func (t *Table) PopLarge(class mem.Class, size int, zero bool) (b []byte) {
	if c := t.pinAndEnter(); c != nil {
		if usable := sizeclass.Size(class); c.countdown > int64(usable) {
			if a := t.unpark(&c.stacks, class); a != 0 {
				c.countdown -= int64(usable)
				b = a.Block(size, usable)
				c.bins[class].end = c.bins[class].top // see largestScratch
			}
		}
		c.leave()
		if b != nil && class < mem.SlabClasses { // while pinned, so that Close cannot unmap it
			slab.HandOut(t.pages, mem.Start(b), cap(b), zero)
		} else if zero {
			clear(b[:cap(b)])
		}
		Unpin()
	}
	return b
}

// unpark takes a block for a class, from the user's own stacks or another's, or returns 0. A
// block of a slab is still marked as free. A run may be of a somewhat larger class: without
// that, each class would need spare runs of its own.
func (t *Table) unpark(s *stacks, class mem.Class) (a mem.Addr) {
	if class < mem.SlabClasses {
		if a, _ = s.pop(class); a == 0 {
			a, _ = t.steal(s, class, 1)
		}
		return a
	}
	from, left, reach := class, 0, t.reach
	for fitting := s.runs >> (class - mem.SlabClasses) & reach; a == 0 && fitting != 0; fitting &= fitting - 1 {
		from = class + mem.Class(bits.TrailingZeros64(fitting))
		if a, left = s.pop(from); left == 0 {
			s.runs &^= 1 << (from - mem.SlabClasses)
		}
	}
	if a == 0 {
		if a, from = t.steal(s, class, mem.Class(bits.Len64(reach))); a == 0 {
			return 0
		}
	}
	t.pages.Unpark(a, span.PlainRunEntry(a, class).From(s.p, from-class))
	s.tails += int64(sizeclass.Size(from) - sizeclass.Size(class))
	return a
}

// steal takes half of another P's stack, of one of so many classes. It returns one block and its
// class, or 0, and parks the rest.
func (t *Table) steal(s *stacks, least, classes mem.Class) (mem.Addr, mem.Class) {
	count := mem.P(t.count.Load())
	if s.room[least-binClasses] == 0 {
		return 0, 0
	}
	if s.streak >= settled {
		s.streak = 0
		t.settled.Set(1 << (s.p % 64))
	}
	spared := t.settled.Load()
	var stolen [maxDepth / 2]mem.Addr
	for range count {
		if c := t.cache(s.victim); c != nil && &c.stacks != s && spared>>(s.victim%64)&1 == 0 {
			for class := least; class < min(least+classes, mem.CachedClasses); class++ {
				half := (c.stacks.top(class).len() + 1) / 2
				if half == 0 {
					continue
				}
				if n := c.stacks.take(class, stolen[:min(half, s.vacant(class)+1)]); n > 0 {
					s.put(class, stolen[1:n]...)
					return stolen[0], class
				}
			}
		}
		if s.victim++; s.victim >= count {
			s.victim = 0
		}
	}
	return 0, 0
}

// park frees the block at a, if it is live, of a class that has stacks, and there is room.
func (t *Table) park(s *stacks, a mem.Addr, entry span.Entry, key span.Key) bool {
	class := entry.Class() + entry.Extra()
	if class-binClasses >= stackClasses || s.vacant(class) <= 0 {
		return false
	}
	if entry.Cacheable() {
		if entry.Offset(a) != 0 || !t.pages.Replace(a, entry, span.ParkedEntry(a, class)) {
			return false
		}
		s.tails -= int64(sizeclass.Size(class) - sizeclass.Size(entry.Class()))
		if s.streak++; entry.P() != s.p {
			s.streak = 0
			t.settled.Clear(1<<(s.p%64) | 1<<(entry.P()%64))
		}
	} else if marks := slab.Marks(key); entry.Kind() == span.KindSlab && slab.DivisorOf(class).Admits(entry, a) && !marks.IsFree(a) {
		marks.MarkFree(a)
	} else {
		return false
	}
	s.put(class, a)
	return true
}
