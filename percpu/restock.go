package percpu

import (
	"math/bits"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
	"github.com/quarry-alloc/quarry/sizeclass"
)

// These are the slow paths of the classes that have stacks.

const (
	// A stack has room for about so many bytes, but for at least so many blocks. Those of a slab are
	// fewer, since each may keep the slab from emptying.
	slabBytes, leastOfSlabs = 128 << 10, 16
	runBytes, leastRuns     = 4 << 20, 4
	// Up to this size, a stack has a bin of one block before it. That serves a buffer that is freed
	// before the next is taken, with no CAS. Before a busy stack it would only add a branch that is
	// hard to predict, so the fast path shuts it when it has to go past.
	largestScratch = 16 << 10
)

// enterStack is enter for a call that a stack has failed, which doubles that stack's room.
func (t *Table) enterStack(call Call, class mem.Class) *Cache {
	c := t.enter(call)
	if c == nil {
		return nil
	}
	size, room := sizeclass.Size(class), &c.stacks.room[class-binClasses]
	most := max(slabBytes/size, leastOfSlabs)
	if class >= mem.SlabClasses {
		most = min(max(runBytes/size, leastRuns), maxDepth/2)
	}
	if more := min(2*int(*room)+2, most, maxDepth) - int(*room); more > 0 {
		*room += uint8(more)
		c.granted.AddOwned(int64(more * size))
	}
	if class < mem.SlabClasses {
		if b := c.readyBin(class); size <= largestScratch {
			b.end = b.base.Add(slotSize)
		}
	}
	return c
}

// batch returns how many blocks of a slab to move at once.
func (s *stacks) batch(class mem.Class) int {
	return max(min(int(s.room[class-binClasses])/2, batchBytes/sizeclass.Size(class)), 1)
}

// GetRun is the slow way to take a parked run. It returns 0 if the caller must go to the spans.
func (t *Table) GetRun(call Call, class mem.Class) mem.Addr {
	a, _ := t.getParked(call, class)
	return a
}

// getParked returns a parked block, or 0 and how many to fetch.
func (t *Table) getParked(call Call, class mem.Class) (a mem.Addr, batch int) {
	c := t.enterStack(call, class)
	if c == nil {
		return 0, 1
	}
	defer c.exit()
	if b := &c.bins[class]; !b.empty() {
		a, size := c.pop(b)
		c.countdown += int64(size) // Spend has counted it
		return a, 0
	}
	return t.unpark(&c.stacks, class), c.stacks.batch(class)
}

func (t *Table) getLarge(call Call, class mem.Class) (mem.Addr, error) {
	a, want := t.getParked(call, class)
	if a != 0 {
		return a, nil
	}
	var batch [maxDepth / 2]mem.Addr
	n, _, err := t.store.Fill(class, 0, false, batch[:want])
	if call.Count(n * sizeclass.Size(class)); n > 1 {
		rest := batch[1:n]
		if c := t.enter(call); c != nil { // of whichever P the caller is on by now
			kept := min(len(rest), c.stacks.vacant(class))
			c.stacks.put(class, rest[:kept]...)
			c.exit()
			rest = rest[kept:]
		}
		t.giveBack(call, class, rest)
	}
	return batch[0], err
}

// putLarge frees a block of a slab, which is marked as free.
func (t *Table) putLarge(call Call, class mem.Class, a mem.Addr) {
	batch, n := [maxDepth / 2]mem.Addr{a}, 1
	if c := t.enterStack(call, class); c != nil {
		if s := &c.stacks; s.vacant(class) > 0 {
			s.put(class, a)
			n = 0
		} else {
			n += s.take(class, batch[1:s.batch(class)])
		}
		c.exit()
	}
	t.giveBack(call, class, batch[:n])
}

// PutRun is the slow way to park a live run. It reports false if the caller must free it.
func (t *Table) PutRun(call Call, a mem.Addr, entry span.Entry) bool {
	c := t.enterStack(call, entry.Class()+entry.Extra())
	if c == nil {
		return false
	}
	defer c.exit()
	return t.park(&c.stacks, a, entry, 0)
}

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

// FlushAll is Flush for every class.
func (t *Table) FlushAll(call Call) bool { return t.Flush(call, 0, mem.CachedClasses-1) }

// parked returns the bytes in all the stacks.
func (t *Table) parked() (bytes int64) {
	for _, c := range t.all {
		for i := mem.Class(0); i < stackClasses && c.granted.Load() != 0; i++ {
			bytes += int64(c.stacks.top(binClasses+i).len() * sizeclass.Size(binClasses+i))
		}
	}
	return bytes
}

// Spare is called, inside a call, when the heap is about to grow. If more is parked than chance
// calls for, the sizes in use have shifted, so it frees all that and reports true. Ps that
// steal from each other need little. Each settled one needs a supply of its own.
func (t *Table) Spare() bool {
	const lookEvery = 256 << 10 // bytes of growth for each other cache, whose lines a look takes away
	committed, settled := t.space.Committed(), int64(bits.OnesCount64(t.settled.Load()))
	if grown := committed - t.lookedAt.Load(); grown >= 0 && grown < (t.count.Load()-1)*lookEvery {
		return false
	}
	if t.parked() <= committed*(settled+3)/(2*settled+42) {
		t.lookedAt.Store(committed)
		return false
	}
	call := Call{shard: &t.shards[0]}
	t.DrainOwn(call)
	t.FlushAll(call)
	return true
}
