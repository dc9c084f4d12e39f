package percpu

import (
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/sizeclass"
)

// flush gives back the blocks of one stack, and reports whether there were any.
func (t *Table) flush(call Call, s *stacks, class mem.Class) (some bool) {
	if s.top(class).len() == 0 {
		return false
	}
	t.space.Purging(func() { // a search for room must wait for the blocks in hand
		var all [maxDepth]mem.Addr
		blocks := all[:s.take(class, all[:])]
		if some = len(blocks) > 0; class < mem.SlabClasses {
			t.giveBack(call, class, blocks)
			return
		}
		for _, a := range blocks {
			t.space.Map.Update(a, 0)
			t.space.RunAt(a, mem.PagesFor(sizeclass.Size(class))).Free()
		}
		call.Count(-len(blocks) * sizeclass.Size(class))
	})
	return some
}

// Flush gives back every P's parked blocks of the classes from first to last, and reports whether
// there were any. It never waits.
func (t *Table) Flush(call Call, first, last mem.Class) (some bool) {
	for _, c := range t.all {
		for class := max(first, binClasses); class <= last && c.granted.Load() != 0; class++ {
			some = t.flush(call, &c.stacks, class) || some
		}
	}
	return some
}

// Spare is called, inside a call, when the heap is about to grow. If more is parked than chance
// calls for, the sizes in use have shifted, so it frees all that and reports true.
//
// One P may have a fourteenth of its part of the heap parked. Each further one may have half of
// its part, since pages that are cut anew pass to another core, whose cache lacks them.
func (t *Table) Spare() bool {
	const lookEvery = 256 << 10 // bytes of growth for each other cache, whose lines a look takes away
	var parked, ps int64
	committed := t.space.Committed()
	if grown := committed - t.lookedAt.Load(); grown >= 0 && grown < (t.count.Load()-1)*lookEvery {
		return false
	}
	for _, c := range t.all {
		bytes := c.bytes(binClasses, lastClass)
		parked, ps = parked+bytes, ps+min(bytes, 1)
	}
	if ps == 0 || parked <= (committed/14+(ps-1)*committed/2)/ps {
		t.lookedAt.Store(committed)
		return false
	}
	t.DrainOwn(t.callHere())
	t.Flush(t.callHere(), 0, lastClass)
	return true
}
