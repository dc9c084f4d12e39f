package percpu

import (
	"github.com/quarry-alloc/quarry/internal/base/mem"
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
			c.stacks.p = p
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

// Get is the slow way to take a block, which is still marked as free.
func (t *Table) Get(call Call, class mem.Class) (mem.Addr, error) {
	move := t.store.BeginMove(class)
	a, err := t.get(call, class)
	t.store.EndMove(move, err == nil)
	return a, err
}

func (t *Table) get(call Call, class mem.Class) (mem.Addr, error) {
	if class >= binClasses {
		return t.getLarge(call, class)
	}
	c := t.enter(call)
	if c == nil {
		var one [1]mem.Addr
		n, _, err := t.store.Fill(class, 0, false, one[:])
		call.Count(n * sizeclass.Size(class))
		return one[0], err
	}
	b := c.readyBin(class)
	if !b.empty() {
		a, size := c.pop(b)
		c.countdown += int64(size) // Spend has counted it
		c.exit()
		return a, nil
	}
	t.missed(c, class, wasEmpty)
	want, size, held, keep := b.batch(), b.size, b.held, b.mayHold
	b.held = 0
	c.exit()

	var batch [maxBatch]mem.Addr
	n, held, err := t.store.Fill(class, held, keep, batch[:want])
	if err != nil {
		return 0, err
	}
	call.Count(n * size)
	if n > 1 || held != 0 {
		t.stock(call, class, batch[1:n], held)
	}
	return batch[0], nil
}

// stock puts the rest of a batch in the cache of whichever P the caller is on by
// now, and gives back what does not fit.
func (t *Table) stock(call Call, class mem.Class, blocks []mem.Addr, held slab.Held) {
	if c := t.enter(call); c != nil {
		b := c.readyBin(class)
		n := min(len(blocks), b.cap()-b.len())
		b.top = b.top.Add(n * slotSize)
		slots := b.blocks()
		for i, a := range blocks[:n] {
			slots[len(slots)-1-i] = a // so that they pop in address order
		}
		blocks = blocks[n:]
		if b.held == 0 && b.mayHold {
			b.held, held = held, 0
		}
		c.exit()
	}
	t.giveBack(call, class, blocks)
	t.store.LetGo(class, held)
}

// Put is the slow way to free a live block.
func (t *Table) Put(call Call, class mem.Class, a mem.Addr) {
	marks := slab.MarksAt(t.pages, a)
	marks.MarkFree(a)
	move := t.store.BeginMove(class)
	t.put(call, class, a, marks)
	t.store.EndMove(move, true)
}

func (t *Table) put(call Call, class mem.Class, a mem.Addr, marks slab.Marks) {
	if class >= binClasses {
		t.putLarge(call, class, a)
		return
	}
	c := t.enter(call)
	if c == nil {
		t.giveBack(call, class, []mem.Addr{a})
		return
	}
	b := c.readyBin(class)
	if b.full() {
		t.missed(c, class, wasFull)
	}
	switch {
	case !b.full():
		b.push(a, marks)
		c.exit()
	case b.empty():
		c.exit()
		t.giveBack(call, class, []mem.Addr{a})
	default:
		// The oldest go: they are the coldest, and would keep their slabs alive.
		var batch [maxBatch]mem.Addr
		blocks := b.blocks()
		n := copy(batch[:b.batch()], blocks)
		b.top = b.base.Add(copy(blocks, blocks[n:]) * slotSize)
		b.push(a, marks)
		c.exit()
		t.giveBack(call, class, batch[:n])
	}
}

func (t *Table) giveBack(call Call, class mem.Class, blocks []mem.Addr) {
	if len(blocks) > 0 {
		t.store.Return(class, blocks)
		call.Count(-len(blocks) * sizeclass.Size(class))
	}
}
