package percpu

import (
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/sizeclass"
	"github.com/quarry-alloc/quarry/slab"
)

// A bin or a stack starts with no room and earns it by missing. A bin's first few slots are its
// own. It borrows the rest from a budget that all the caches share: half of what the heap has
// committed, kept from leastShared to mostShared. So room goes to the Ps that miss, and a small
// heap on many Ps stays small.
const (
	ownBytes    = 16 << 10
	leastShared = 6 << 20
	mostShared  = 96 << 20

	fewSlots   = 64
	maxSlots   = 1024
	maxBatch   = 128
	batchBytes = 32 << 10

	// A stack has room for about so many bytes, but for at least so many blocks. Those of a slab are
	// fewer, since each may keep the slab from emptying.
	slabBytes, leastOfSlabs = 128 << 10, 16
	runBytes, leastRuns     = 4 << 20, 4
	// Up to this size, a stack has a bin of one block before it. That serves a buffer that is freed
	// before the next is taken, with no CAS. Before a busy stack it would only add a branch that is
	// hard to predict, so the fast path shuts it when it has to go past.
	largestScratch = 16 << 10
)

// miss is the way in which a bin last failed its caller.
type miss uint8

const (
	wasEmpty miss = iota + 1
	wasFull
)

func largestBatch(size int) int { return min(batchBytes/size, maxBatch) }
func ownSlots(size int) int     { return min(ownBytes/size, fewSlots) }

// batch returns how many blocks of a slab to move at once.
func (c *Cache) batch(class mem.Class) int {
	return max(min(c.room(class)/2, largestBatch(sizeclass.Size(class))), 1)
}

// missed lets the bin or the stack of a class grow. Afterwards it has some room.
func (t *Table) missed(c *Cache, class mem.Class, how miss) {
	b, size, had := &c.bins[class], sizeclass.Size(class), c.room(class)
	if class < mem.SlabClasses && b.base == 0 {
		few := mem.AddrOf(&c.few[class][0])
		*b = Bin{top: few, base: few, end: few, size: size, divisor: slab.DivisorOf(class)}
	}
	switch {
	case class < binClasses:
		t.growBin(c, class, how)
	case class < mem.SlabClasses:
		if c.stacks.grow(class, max(slabBytes/size, leastOfSlabs)); size <= largestScratch {
			b.end = b.base.Add(slotSize)
		}
	default:
		c.stacks.grow(class, min(max(runBytes/size, leastRuns), maxDepth/2))
	}
	if more := c.room(class) - had; more > 0 {
		c.granted.AddOwned(int64(more * size))
	}
}

// grow doubles a stack's room, up to so many blocks.
func (s *stacks) grow(class mem.Class, most int) {
	room := &s.room[class-binClasses]
	*room = uint8(min(2*int(*room)+2, most, maxDepth))
}

// growBin doubles a bin, up to two batches. Beyond that, room helps only a bin that runs both empty
// and full, and not one that only allocates or only frees.
func (t *Table) growBin(c *Cache, class mem.Class, how miss) {
	b := &c.bins[class]
	have, want := b.cap(), 0
	if batch := largestBatch(b.size); have < 2*batch {
		want = min(max(2*have, batch/8), 2*batch)
	} else if how != b.lastMiss {
		want = min(have+have/2, maxSlots)
	}
	b.lastMiss, want = how, max(want, have)
	if free := max(have, ownSlots(b.size)); want > free {
		loan := int64((want - free) * b.size) // until the cache is next emptied
		if t.lent.AddWithin(loan, min(max(t.space.Committed()/2, leastShared), mostShared)) {
			c.borrowed += loan
		} else {
			want = free
		}
	}
	if want > fewSlots && have <= fewSlots {
		blocks := b.blocks()
		b.base = mem.AddrOf(&c.many[class][0])
		b.top = b.base.Add(copy(c.many[class][:], blocks) * slotSize)
	}
	b.end = b.base.Add(want * slotSize)
}
