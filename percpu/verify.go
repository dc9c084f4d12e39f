//go:build quarryhooks

package percpu

import (
	"errors"
	"fmt"
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/sizeclass"
	"github.com/quarry-alloc/quarry/slab"
)

// Survey is what [Table.Verify] found.
type Survey struct {
	Blocks  map[mem.Addr]mem.Class  // every cached block
	Holders map[slab.Held]mem.Class // every slab that a bin holds
	Mapped  int64                   // for the caches themselves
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
	if lent := t.lent.Load(); lent != borrowed || lent > mostShared {
		return nil, fmt.Errorf("%d bytes of %d are lent, and the caches have borrowed %d", lent, mostShared, borrowed)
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
	room, err := c.stacks.verify(v)
	var owed int64
	for class := range mem.SlabClasses {
		b := &c.bins[class]
		if *b == (Bin{}) {
			continue
		}
		slots := c.few[class][:]
		if b.cap() > fewSlots {
			slots = c.many[class][:]
		}
		if b.base != mem.AddrOf(&slots[0]) || b.top < b.base || b.top > b.end || b.cap() > maxSlots || b.size != sizeclass.Size(class) {
			return fmt.Errorf("the bin of class %d is malformed: %+v", class, *b)
		}
		if class < binClasses {
			room, owed = room+int64(b.cap()*b.size), owed+int64(max(b.cap()-b.ownSlots(), 0)*b.size)
		}
		for _, a := range b.blocks() {
			err = errors.Join(err, v.add(a, class))
		}
		if b.held == 0 {
			continue
		}
		if _, twice := v.Holders[b.held]; twice || b.cap() == 0 {
			return fmt.Errorf("the bin of class %d holds a slab that another holds, or that no drain would find", class)
		}
		v.Holders[b.held] = class
	}
	if granted := c.granted.Load(); granted != room || owed > c.borrowed {
		return fmt.Errorf("its bins have room for %d bytes, with %d granted and %d borrowed", room, granted, c.borrowed)
	}
	return err
}

// verify returns the bytes that the stacks have room for.
func (s *stacks) verify(v *Survey) (room int64, err error) {
	for class := binClasses; class < mem.CachedClasses; class++ {
		i := class - binClasses
		n := s.top(class).len()
		if n > int(s.room[i]) || n > 0 && class >= mem.SlabClasses && s.runs>>(class-mem.SlabClasses)&1 == 0 {
			return 0, fmt.Errorf("the %d blocks of class %d are hidden, or have no room", n, class)
		}
		for at := range n {
			err = errors.Join(err, v.add(*s.slot(class, s.top(class).oldest()+at), class))
		}
		room += int64(int(s.room[i]) * sizeclass.Size(class))
	}
	return room, err
}

func (v *Survey) add(a mem.Addr, class mem.Class) error {
	if _, twice := v.Blocks[a]; twice {
		return fmt.Errorf("block %#x is cached twice", a)
	}
	v.Blocks[a] = class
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
