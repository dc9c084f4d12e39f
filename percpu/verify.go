//go:build quarryhooks

package percpu

import (
	"errors"
	"fmt"
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
	"github.com/quarry-alloc/quarry/sizeclass"
	"github.com/quarry-alloc/quarry/slab"
)

// Survey is what [Table.Verify] found.
type Survey struct {
	Blocks   map[mem.Addr]mem.Class  // every cached block
	Holders  map[slab.Held]mem.Class // every slab that a bin holds
	Gaps     []span.Run
	FromGaps int64 // see [Table.Cached]
	Mapped   int64 // for the caches themselves
}

// Verify checks a table on which no call is running.
func (t *Table) Verify() (*Survey, error) {
	v := &Survey{Blocks: make(map[mem.Addr]mem.Class), Holders: make(map[slab.Held]mem.Class)}
	var borrowed int64
	for p := range t.caches {
		c := t.caches[p].Load()
		if c == nil {
			continue
		}
		if int64(p) >= t.count.Load() {
			return nil, fmt.Errorf("the cache of P %d is beyond the count of %d", p, t.count.Load())
		}
		if err := c.verify(v); err != nil {
			return nil, fmt.Errorf("the cache of P %d: %w", p, err)
		}
		borrowed += c.borrowed
		v.Mapped += int64(unsafe.Sizeof(*c))
	}
	if lent := t.lent.Load(); lent != borrowed || lent > sharedBytes {
		return nil, fmt.Errorf("%d bytes of %d are lent, and the caches have borrowed %d", lent, sharedBytes, borrowed)
	}
	if err := t.store.VerifyMoves(); err != nil {
		return nil, err
	}
	for i := range t.shards {
		if n := t.shards[i].running.Load(); n != 0 {
			return nil, fmt.Errorf("shard %d counts %d calls as running", i, n)
		}
	}
	return v, nil
}

func (c *Cache) verify(v *Survey) error {
	if c.busy.Raised() || c.gate.Load() == gateClaimed {
		return errors.New("it was left busy or claimed")
	}
	if err := c.runs.verify(v); err != nil {
		return err
	}
	room := int64(c.runs.room)
	for class := range mem.SlabClasses {
		b := &c.bins[class]
		if *b == (Bin{}) {
			continue
		}
		if b.base != mem.AddrOf(&c.slots[class][0]) || b.top < b.base || b.top > b.end || b.cap() > maxSlots || b.size != sizeclass.Size(class) {
			return fmt.Errorf("the bin of class %d is malformed: %+v", class, *b)
		}
		room += int64(b.cap() * b.size)
		for _, a := range b.blocks() {
			if _, twice := v.Blocks[a]; twice {
				return fmt.Errorf("block %#x is cached twice", a)
			}
			v.Blocks[a] = class
		}
		if b.held == 0 {
			continue
		}
		if _, twice := v.Holders[b.held]; twice || b.cap() == 0 {
			return fmt.Errorf("the bin of class %d holds a slab that another holds, or that no drain would find", class)
		}
		v.Holders[b.held] = class
	}
	if granted := c.granted.Load(); granted != room || granted > ownBytes+c.borrowed {
		return fmt.Errorf("its bins have room for %d bytes, with %d granted and %d borrowed", room, granted, c.borrowed)
	}
	return nil
}

func (r *runs) verify(v *Survey) error {
	g, bytes, nodes := &r.gaps, 0, int(gapLists)
	v.FromGaps += r.out
	if r.room == 0 {
		if g.bytes != 0 || g.nonEmpty != 0 || r.out != 0 {
			return errors.New("it has gaps, but no room for any")
		}
		return nil
	}
	for list := range gapLists {
		for id := g.nodes[list].next; id != list && nodes <= len(g.nodes); id = g.nodes[id].next {
			n := &g.nodes[id]
			if g.nodes[n.next].prev != id || n.start >= n.end || n.list != list || listFor[min(int(n.run().Pages), len(listFor)-1)] != list {
				return fmt.Errorf("gap %+v does not belong on list %d", *n, list)
			}
			v.Gaps, bytes, nodes = append(v.Gaps, n.run()), bytes+n.run().Pages.Bytes(), nodes+1
		}
		if (g.nodes[list].next != list) != (g.nonEmpty>>list&1 != 0) {
			return fmt.Errorf("the bit of list %d is wrong", list)
		}
	}
	if nodes != g.count+int(gapLists) {
		return fmt.Errorf("%d gaps are counted, but there are %d", g.count, nodes-int(gapLists))
	}
	for id := g.spare; id != 0 && nodes <= len(g.nodes); id = g.nodes[id].next {
		nodes++
	}
	if bytes != g.bytes || bytes > r.room || nodes != int(g.used) {
		return fmt.Errorf("%d nodes hold %d bytes of gaps, with %d counted and room for %d", nodes, bytes, g.bytes, r.room)
	}
	return nil
}

// IsBusyFlag reports whether word is the flag that a cache's user raises with no
// fence.
func (t *Table) IsBusyFlag(word unsafe.Pointer) bool {
	for _, c := range t.all {
		if word == unsafe.Pointer(&c.busy) {
			return true
		}
	}
	return false
}
