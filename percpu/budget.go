package percpu

import (
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/slab"
)

// A bin starts with no room and earns it by missing. Its first few slots are its own. It borrows
// the rest, and any slab that it holds, from a budget that all the caches share: half of what the
// heap has committed, kept from leastShared to mostShared. So room goes to the Ps that miss, and
// a small heap on many Ps stays small.
const (
	ownBytes    = 16 << 10
	leastShared = 6 << 20
	mostShared  = 96 << 20

	fewSlots   = 64
	maxSlots   = 1024
	maxBatch   = 128
	batchBytes = 32 << 10
)

// miss is the way in which a bin last failed its caller.
type miss uint8

const (
	wasEmpty miss = iota + 1
	wasFull
)

func (b *Bin) largestBatch() int { return min(batchBytes/b.size, maxBatch) }

// batch returns how many blocks to move at once.
func (b *Bin) batch() int { return min(b.cap()/2, b.largestBatch()) }

func (b *Bin) ownSlots() int { return min(ownBytes/b.size, fewSlots) }

// missed lets a bin grow. Up to two batches, any miss doubles it. Beyond that, room helps only
// a bin that runs both empty and full, and not one that only allocates or only frees.
func (t *Table) missed(c *Cache, class mem.Class, how miss) {
	b := &c.bins[class]
	have, want := b.cap(), 0
	if batch := b.largestBatch(); have < 2*batch {
		want = min(max(2*have, batch/8), 2*batch)
	} else if how != b.lastMiss {
		want = min(have+have/2, maxSlots)
	}
	if b.lastMiss = how; want <= have {
		return
	}
	if own := b.ownSlots(); want > own && !t.borrow(c, (want-max(have, own))*b.size) {
		want = max(have, own)
	}
	if want > fewSlots && have <= fewSlots {
		blocks := b.blocks()
		b.base = mem.AddrOf(&c.many[class][0])
		b.top = b.base.Add(copy(c.many[class][:], blocks) * slotSize)
	}
	b.end = b.base.Add(want * slotSize)
	c.granted.AddOwned(int64((want - have) * b.size))
	b.mayHold = b.mayHold || t.borrow(c, slab.Size(class))
}

// borrow reports whether the shared budget has bytes to lend, until the cache is next emptied.
func (t *Table) borrow(c *Cache, bytes int) bool {
	ok := t.lent.AddWithin(int64(bytes), min(max(t.space.Committed()/2, leastShared), mostShared))
	if ok {
		c.borrowed += int64(bytes)
	}
	return ok
}
