package percpu

import (
	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
	"github.com/quarry-alloc/quarry/sizeclass"
)

// hoard is a table as the spans see it.
type hoard struct{ table *Table }

// Spare frees memory that the caches can do without, and reports whether there was
// any. The spans call it, inside a [Call], when they have no idle row of need pages
// and the heap is about to grow. It never waits.
func (h hoard) Spare(need mem.Pages) bool {
	t := h.table
	strayFrom := mem.P(MaxCaches)
	some, class := false, max(sizeclass.Of(mem.Size(need.Bytes())), mem.SlabClasses)
	cut := t.shedOne(func(r *runs) (run span.Run) {
		some, r.short = r.gaps.bytes != 0, true
		if r.strays != 0 {
			strayFrom = r.strayFrom
		}
		if class < mem.CachedClasses && r.gaps.listsFor(class) != 0 {
			run = r.gaps.cut(class, need)
		}
		return run
	})
	if cut {
		return true
	}
	if some {
		t.shedGaps()
	}
	return t.drainAbandoned(strayFrom) || some
}

// drainAbandoned looks at the next few caches of other Ps, for those that hold much and
// have not been used since the last look. A goroutine that has moved to another P would
// otherwise grow a second cache beside its first. What it reads of a cache before claiming
// it is only advice. strayFrom is the P whose blocks the caller has been freeing, if any.
//
// Taking the bins needs a barrier, which a goroutine that moves to and fro would pay for
// good. So they are taken only so often, until a sweep has found the cache idle. After that
// it is asked to empty itself.
func (t *Table) drainAbandoned(strayFrom mem.P) (some bool) {
	const muchInGaps, muchRoom, mostLooks, mostDrains = mem.MaxCachedSize, 2 * ownBytes, 8, 2
	own, count, first := Pin(), mem.P(t.count.Load()), mem.P(0)
	Unpin()
	if count > mostLooks {
		first = mem.P(t.nextLook.Load())
		t.nextLook.Store(int64((first + mostLooks) % count))
	}
	var abandoned pSet
	drain := false
	for i := range min(count, mostLooks) {
		p := (first + i) % count
		c := t.caches[p].Load()
		if p == own || c == nil {
			continue
		}
		inGaps := c.runs.gaps.bytes >= muchInGaps || c.runs.room >= muchRoom
		inBins := c.granted.Load()-int64(c.runs.room) >= muchRoom
		use := uint64(c.use())
		if !inGaps && !inBins || c.lastSeen.Swap(use) != use {
			continue
		}
		if inBins && c.drains.Load() < mostDrains && c.claim() {
			abandoned.add(p)
			c.drains.Add(1)
			drain = true
			continue
		}
		if inBins {
			c.gate.CAS(gateOpen, gateAsked)
		}
		if inGaps {
			some = t.takeGaps(t.callOn(own), c, p == strayFrom) || some
		}
	}
	if drain {
		none := atom.NoPatience()
		t.emptyClaimed(t.callOn(own), &abandoned, gateOpen, false, &none)
	}
	return some || drain
}

// takeGaps frees the gaps of another P's cache, and their room, unless it is in use. It
// reports whether it did. A fast path may still be at the bins, which it leaves alone.
//
// shared is whether the caller has been freeing that P's blocks. Where that comes about more
// often than sweeps do, goroutines keep moving between the Ps. Each cache would gather all
// the free pages and take them away with it, so it turns picky.
func (t *Table) takeGaps(call Call, c *Cache, shared bool) (taken bool) {
	const oftenTaken = 3
	// ABA cannot hurt: the gate goes back to just what the CAS found.
	gate := c.gate.Load()
	if gate == gateClaimed || !c.gate.CAS(gate, gateClaimed) {
		return false
	}
	if taken = !c.busy.Raised(); taken {
		left := c.granted.Load() - int64(c.runs.room)
		c.runs.empty(call, gate == gateAsked && c.swept.Load() != 0)
		t.keepOnly(c, left)
		if shared {
			if c.takings.AddWithin(1, 2*oftenTaken); c.takings.Load() >= oftenTaken {
				c.runs.picky = 16 * pickyMisses
			}
		}
	}
	c.gate.Store(gate)
	return taken
}
