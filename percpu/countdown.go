package percpu

import (
	"math"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/sizeclass"
)

// Two chores fall due by the bytes that a P allocates: a profile sample, and
// weeding. The fast path keeps one countdown, to whichever comes first.

// chores belongs to the cache's user, whatever the gate says.
type chores struct {
	countdown   int64
	armed       int64 // what countdown started from; 0 in a new cache
	untilSample int64
	untilWeed   int64
}

// Spend counts an allocation of size bytes that the fast path did not, and
// reports whether the profiler wants it.
func (t *Table) Spend(call Call, size int) (sample bool) {
	c := t.cache(Pin())
	if c == nil {
		Unpin()
		return t.gap() <= int64(size) // gaps have no memory, so a fresh one is as good
	}
	if c.armed == 0 {
		c.untilSample, c.untilWeed = t.gap(), weedSoon
	}
	spent := c.armed - c.countdown + int64(size)
	c.untilSample -= spent
	c.untilWeed -= spent
	sample, weed := c.untilSample <= 0, c.untilWeed <= 0
	if sample {
		c.untilSample = t.gap()
	}
	if weed {
		c.untilWeed = weedSoon
		if !c.weeded {
			c.untilWeed = weedLater
		}
		c.weeded = false
	}
	c.armed = min(c.untilSample, c.untilWeed)
	c.countdown = c.armed
	Unpin()
	if weed {
		t.weed(call)
	}
	return sample && t.profile != nil
}

func (t *Table) gap() int64 {
	if t.profile == nil {
		return math.MaxInt64
	}
	return t.profile.Gap()
}

// When a goroutine moves to another P, it frees its blocks into a cache that goes
// on reusing them, next to those that the old P reuses. The two cores then fight
// over cache lines for good. Weeding sends such blocks home.
const (
	weedSoon      = 32 << 20  // bytes between weedings while they find something
	weedLater     = 128 << 20 // and while they do not
	largestWeeded = 512       // larger blocks seldom share a line or a prefetch
)

// weed gives back the small blocks whose slab another cache holds.
func (t *Table) weed(call Call) {
	var strays [maxBatch]mem.Addr
	for class := mem.FirstClass; class <= sizeclass.Of(largestWeeded); class++ {
		move := t.store.BeginMove(class)
		c := t.enter(call)
		if c == nil {
			t.store.EndMove(move, false)
			return
		}
		b, n := &c.bins[class], 0
		if !b.empty() {
			blocks := b.blocks()
			for i, a := range blocks {
				if n < len(strays) && t.store.HeldByAnother(a, b.held) {
					strays[n] = a
					n++
				} else {
					blocks[i-n] = a
				}
			}
			b.top = b.top.Add(-n * slotSize)
			c.weeded = c.weeded || n > 0
		}
		c.exit()
		t.giveBack(call, class, strays[:n])
		t.store.EndMove(move, n > 0)
	}
}
