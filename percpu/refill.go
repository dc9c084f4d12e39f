package percpu

import (
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
	"github.com/quarry-alloc/quarry/sizeclass"
	"github.com/quarry-alloc/quarry/slab"
)

// enter pins the caller and enters its P's cache, doing first whatever the cache
// is due. It returns nil, unpinned, if the caller must do without a cache.
func (t *Table) enter(call Call) *Cache {
	// One round may map the cache and one may empty it. A goroutine that keeps
	// landing on other Ps gives up.
	for range 3 {
		p := Pin()
		c := t.cache(p)
		if c == nil {
			Unpin()
			if !t.create(p) {
				return nil
			}
			continue
		}
		if c.enter() {
			if c.stacks.p = p; c.granted.Load() == 0 {
				c.countdown = 0
			}
			return c
		}
		c.leave()
		gate := c.gate.Load()
		if gate == gateCooling {
			if c.coolCalls++; c.coolCalls >= coolingCalls {
				c.coolCalls = 0
				c.gate.CAS(gateCooling, gateOpen)
			}
		}
		asked := gate == gateAsked && c.gate.CAS(gateAsked, gateClaimed)
		Unpin()
		if !asked {
			return nil
		}
		t.empty(call, c, gateOpen)
	}
	return nil
}

func (c *Cache) exit() {
	c.leave()
	Unpin()
}

// Get is the slow way to take a block of a slab, which is still marked as free.
func (t *Table) Get(call Call, class mem.Class) (a mem.Addr, err error) {
	move := t.store.BeginMove(class)
	a, batch := t.GetCached(call, class)
	if a == 0 {
		a, err = t.refill(call, class, batch)
	}
	t.store.EndMove(move, err == nil)
	return a, err
}

// GetCached is the slow way to take a cached block. If there is none, it returns 0 and how many
// to fetch.
func (t *Table) GetCached(call Call, class mem.Class) (a mem.Addr, batch int) {
	c := t.enter(call)
	if c == nil {
		return 0, 1
	}
	defer c.exit()
	if b := &c.bins[class]; b.len() != 0 {
		c.countdown += int64(b.size) // Spend has counted it
		a, _ = c.pop(b)
		return a, 0
	}
	if t.missed(c, class, wasEmpty); class >= binClasses {
		a = t.unpark(&c.stacks, class)
	}
	return a, c.batch(class)
}

// refill fetches a batch. One block is the caller's, and the rest go to the cache of whichever P
// it is on by then, as far as they fit.
func (t *Table) refill(call Call, class mem.Class, want int) (mem.Addr, error) {
	var batch [maxBatch]mem.Addr
	n, err := t.store.Fill(class, batch[:want])
	if call.Count(n * sizeclass.Size(class)); n > 1 {
		rest := batch[1:n]
		if c := t.enter(call); c != nil {
			rest = c.stock(class, rest...)
			c.exit()
		}
		t.giveBack(call, class, rest)
	}
	return batch[0], err
}

// Put is the slow way to free a live block of a slab.
func (t *Table) Put(call Call, class mem.Class, a mem.Addr) {
	slab.MarksAt(t.pages, a).MarkFree(a)
	defer t.store.EndMove(t.store.BeginMove(class), true)
	batch, n := [maxBatch]mem.Addr{a}, 1
	if c := t.enter(call); c != nil {
		if n = 0; c.vacant(class) == 0 {
			t.missed(c, class, wasFull)
		}
		if c.vacant(class) == 0 { // the oldest are the coldest, and would keep their slabs alive
			n = c.takeOldest(class, batch[:c.batch(class)])
		}
		c.stock(class, a)
		c.exit()
	}
	t.giveBack(call, class, batch[:n])
}

// PutRun is the slow way to park a live run. It reports false if the caller must free it.
func (t *Table) PutRun(call Call, a mem.Addr, entry span.Entry) bool {
	c := t.enter(call)
	if c == nil {
		return false
	}
	defer c.exit()
	t.missed(c, entry.Class()+entry.Extra(), wasFull)
	return t.park(&c.stacks, a, entry, 0)
}

func (t *Table) giveBack(call Call, class mem.Class, blocks []mem.Addr) {
	if len(blocks) > 0 {
		t.store.Return(class, blocks)
		call.Count(-len(blocks) * sizeclass.Size(class))
	}
}
