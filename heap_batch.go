package quarry

import (
	"github.com/quarry-alloc/quarry/aligned"
	"github.com/quarry-alloc/quarry/internal/mem"
	"github.com/quarry-alloc/quarry/percpu"
	"github.com/quarry-alloc/quarry/slab"
)

// AllocBatch sets every element of blocks to a new block, as [Heap.Alloc] would
// but faster. It allocates them all or none: on failure, every element is nil.
func (h *Heap) AllocBatch(blocks [][]byte, size, align int) error {
	if _, err := aligned.Check(size, align); err != nil {
		clear(blocks)
		return err
	}
	class := aligned.Class(mem.Size(size), mem.Size(align))
	for n := 0; ; n++ {
		if n += h.takeCached(blocks[n:], class, size); n == len(blocks) {
			return nil
		}
		var err error
		if blocks[n], err = h.allocSlow(size, align, false); err != nil {
			h.FreeBatch(blocks[:n])
			clear(blocks[n:])
			return err
		}
	}
}

// takeCached fills what it can of blocks from this P's cache, under one pin.
func (h *Heap) takeCached(blocks [][]byte, class mem.Class, size int) (n int) {
	caches := &h.caches
	if c := caches.Cache(percpu.Pin()); c != nil {
		if bin := c.Bin(class); c.Enter() {
			for ; n < len(blocks) && c.Has(bin); n++ {
				a, usable := c.Take(bin)
				slab.MarkLive(a)
				blocks[n] = a.Block(size, usable)
			}
		}
		c.Leave()
	}
	percpu.Unpin()
	return n
}

// FreeBatch frees every element of blocks, as [Heap.Free] would but faster, and
// sets it to nil. The blocks may be of any sizes. If it panics on an invalid one,
// that element and those after it are untouched.
func (h *Heap) FreeBatch(blocks [][]byte) {
	for {
		if blocks = blocks[h.putCached(blocks):]; len(blocks) == 0 {
			return
		}
		h.freeSlow(mem.Start(blocks[0]))
		blocks[0], blocks = nil, blocks[1:]
	}
}

// putCached frees the leading blocks that this P's cache will take, under one
// pin, and returns their number.
func (h *Heap) putCached(blocks [][]byte) (n int) {
	const longestPin = 256 // blocks; a collection waits for the pin to end
	caches, marks := &h.caches, h.store.Marks()
	if c := caches.Cache(percpu.Pin()); c != nil {
		if c.Enter() {
			for _, b := range blocks[:min(len(blocks), longestPin)] {
				a := mem.Start(b)
				entry := h.space.Map.Lookup(a)
				if !c.Accepts(entry, a) || marks.IsFree(a) {
					break
				}
				marks.MarkFree(a)
				c.Bin(entry.Class()).Push(a)
				n++
			}
		}
		c.Leave()
	}
	percpu.Unpin()
	clear(blocks[:n])
	return n
}
