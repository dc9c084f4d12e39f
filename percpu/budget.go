package percpu

// A bin starts with no room and earns it by missing. A cache has ownBytes of room
// for its bins and gaps, and may borrow more. The loans add up to at most half of
// what the heap has committed, a bound that is kept from leastShared to sharedBytes.
const (
	ownBytes    = 2 << 20
	leastShared = 16 << 20
	sharedBytes = 96 << 20
	loanBytes   = 256 << 10 // borrowed at a time, so that the shared count is rarely written

	maxSlots   = 1024
	maxBatch   = 128
	batchBytes = 32 << 10

	// After this many denials a cache empties itself, which frees the room that
	// classes no longer in use have earned.
	maxDenials = 1024
)

// miss is the way in which a bin last failed its caller.
type miss uint8

const (
	wasEmpty miss = iota + 1
	wasFull
)

func (b *Bin) largestBatch() int { return min(max(batchBytes/b.size, 1), maxBatch) }

// batch returns how many blocks to move at once.
func (b *Bin) batch() int { return min(max(b.cap()/2, 1), b.largestBatch()) }

// missed lets a bin grow. Up to two batches, any miss doubles it. Beyond that,
// and for blocks too large to batch, room helps only a bin that runs both empty
// and full, and not one that only allocates or only frees.
func (t *Table) missed(c *Cache, b *Bin, how miss) {
	have, want := b.cap(), 0
	if batch := b.largestBatch(); batch > 1 && have < 2*batch {
		want = min(max(2*have, batch/8, 1), 2*batch)
	} else if how != b.lastMiss && (have > 0 || b.lastMiss == wasFull) {
		want = min(have+have/2+1, t.mostSlots(b))
	}
	b.lastMiss = how
	if want > have && t.grant(c, int64((want-have)*b.size)) {
		b.end = b.base.Add(want * slotSize)
	}
}

// mostSlots bounds a bin. Each cached block may keep a slab from emptying, and a
// large one saves little beside the cost of using it, so those get a share of the heap.
func (t *Table) mostSlots(b *Bin) int {
	if b.size <= 1<<10 {
		return maxSlots
	}
	return int(min((3*batchBytes+t.space.Committed()/4096)/int64(b.size), maxSlots))
}

// grant reports whether the cache may have room for more bytes.
func (t *Table) grant(c *Cache, more int64) bool {
	total := c.granted.Load() + more
	if short := total - ownBytes - c.borrowed; short > 0 {
		loan := max(short, loanBytes)
		if !t.lent.AddWithin(loan, min(max(t.space.Committed()/2, leastShared), sharedBytes)) {
			if c.denials++; c.denials >= maxDenials {
				c.gate.CAS(gateOpen, gateAsked)
			}
			return false
		}
		c.borrowed += loan
	}
	c.granted.Store(total)
	return true
}

// keepOnly lowers the cache's room, and repays what it no longer needs to borrow.
func (t *Table) keepOnly(c *Cache, room int64) {
	if repaid := c.borrowed - max(room-ownBytes, 0); repaid != 0 {
		t.lent.Add(-repaid)
		c.borrowed -= repaid
	}
	c.denials = 0
	c.granted.Store(room)
}
