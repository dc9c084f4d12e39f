package percpu

import (
	"github.com/quarry-alloc/quarry/internal/atom"
	"github.com/quarry-alloc/quarry/internal/mem"
	"github.com/quarry-alloc/quarry/internal/span"
	"github.com/quarry-alloc/quarry/sizeclass"
)

// hoard is a table as the spans see it.
type hoard struct{ table *Table }

// Spare frees memory that the caches can do without, and reports whether there was
// any. The spans call it, inside a [Call], when they have no idle row of need pages
// and the heap is about to grow. It never waits.
func (h hoard) Spare(need mem.Pages) bool {
	t := h.table
	some, class := false, max(sizeclass.Of(mem.Size(need.Bytes())), mem.SlabClasses)
	cut := t.shedOne(func(r *runs) (run span.Run) {
		some, r.short = r.gaps.bytes != 0, true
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
	return t.drainAbandoned() || some
}

// drainAbandoned looks at the next few caches of other Ps, and empties those that have
// much in gaps, or much room, and have not been used since the last look. A goroutine
// that has moved to another P would otherwise grow a second cache beside its first.
// What it reads of a cache before claiming it is only advice.
func (t *Table) drainAbandoned() (some bool) {
	const muchInGaps, muchRoom, mostLooks = mem.MaxCachedSize, 2 * ownBytes, 8
	own, count, first := Pin(), mem.P(t.count.Load()), mem.P(0)
	Unpin()
	if count > mostLooks {
		first = mem.P(t.nextLook.Load())
		t.nextLook.Store(int64((first + mostLooks) % count))
	}
	var abandoned pSet
	for i := range min(count, mostLooks) {
		p := (first + i) % count
		c := t.caches[p].Load()
		if p == own || c == nil || c.runs.gaps.bytes < muchInGaps && c.granted.Load() < muchRoom {
			continue
		}
		if use := uint64(c.use()); c.lastSeen.Swap(use) == use && c.claim() {
			abandoned.add(p)
			some = true
		}
	}
	if some {
		none := atom.NoPatience()
		t.emptyClaimed(t.callOn(own), &abandoned, gateOpen, false, &none)
	}
	return some
}
