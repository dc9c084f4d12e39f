package heap

import (
	"github.com/quarry-alloc/quarry/aligned"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// AllocBatch fills blocks, or allocates nothing.
func (h *Heap) AllocBatch(blocks [][]byte, size, align int) error {
	if _, err := aligned.Check(size, align); err != nil {
		clear(blocks)
		return err
	}
	class := aligned.Class(mem.Size(size), mem.Size(align))
	for n := 0; ; n++ {
		if n += h.caches.PopMany(blocks[n:], class, size); n == len(blocks) {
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

// FreeBatch frees blocks, and sets each to nil.
func (h *Heap) FreeBatch(blocks [][]byte) {
	for {
		n := h.caches.PushMany(blocks)
		clear(blocks[:n])
		if blocks = blocks[n:]; len(blocks) == 0 {
			return
		}
		h.freeSlow(mem.Start(blocks[0]), cap(blocks[0]))
		blocks[0], blocks = nil, blocks[1:]
	}
}
