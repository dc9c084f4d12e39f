//go:build quarryhooks

package percpu

import (
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/hook"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/sizeclass"
)

// Verify states the invariants of a table on which no call is running. It calls cached for every
// cached block, and returns the bytes that are mapped for the caches.
func (t *Table) Verify(cached func(mem.Addr, mem.Class)) (mapped int64) {
	var borrowed int64
	for p := range t.caches {
		if c := t.caches[p].Load(); c != nil {
			hook.Require(int64(p) < t.count.Load(), "the cache of P %d is beyond the count", p)
			hook.Require(!c.busy.Raised() && c.gate.Load() != gateClaimed, "the cache of P %d was left busy or claimed", p)
			c.verify(cached)
			borrowed, mapped = borrowed+c.borrowed, mapped+int64(unsafe.Sizeof(*c))
		}
	}
	hook.Require(t.lent.Load() == borrowed && borrowed <= mostShared, "%d bytes are lent, and %d borrowed", t.lent.Load(), borrowed)
	for i := range t.shards {
		hook.Require(t.shards[i].running.Load() == 0, "shard %d counts a call as running", i)
	}
	return mapped
}

func (c *Cache) verify(cached func(mem.Addr, mem.Class)) {
	var room, owed int
	for class := mem.FirstClass; class <= lastClass; class++ {
		b, size := &c.bins[class], sizeclass.Size(class)
		if room += c.room(class) * size; *b != (Bin{}) {
			slots := mem.AddrOf(&c.few[class][0])
			if b.cap() > fewSlots {
				slots = mem.AddrOf(&c.many[class][0])
			}
			hook.Require(b.base == slots && b.base <= b.top && b.top <= b.end && b.cap() <= maxSlots && b.size == size, "the bin of class %d is malformed: %+v", class, b)
			for _, a := range b.blocks() {
				cached(a, class)
			}
		}
		if class < binClasses {
			owed += max(b.cap()-ownSlots(size), 0) * size
			continue
		}
		top := c.stacks.top(class)
		hidden := top.len() > 0 && class >= mem.SlabClasses && c.stacks.runs>>(class-mem.SlabClasses)&1 == 0
		hook.Require(!hidden && c.vacant(class) >= 0, "the blocks of class %d are hidden, or have no room", class)
		for at := range top.len() {
			cached(*c.stacks.slot(class, top.oldest()+at), class)
		}
	}
	hook.Require(c.granted.Load() == int64(room) && int64(owed) <= c.borrowed, "a cache has room for %d bytes, with %d granted and %d borrowed", room, c.granted.Load(), c.borrowed)
}

// IsBusyFlag reports whether word is the flag that a cache's user raises with no fence.
func (t *Table) IsBusyFlag(word unsafe.Pointer) (is bool) {
	for _, c := range t.all {
		is = is || word == unsafe.Pointer(&c.busy)
	}
	return is
}
