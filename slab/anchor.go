package slab

import "github.com/quarry-alloc/quarry/internal/base/mem"

// Realloc may promise a block a stricter alignment than its class has, which it met by luck. Such
// a block is anchored: it has a bit in a second bitmap, until it is next taken from the free list.
// A bit that stays longer only keeps a block as well aligned as it is.

func (d *descriptor) anchors(class mem.Class) *bitmap {
	run := d.run(class)
	return mem.At[bitmap](run.Region.Slot(anchorLists, int(slotOf(run))))
}

// Anchor makes any relocation of the live block at a keep the alignment of its address.
func (st *Store) Anchor(a mem.Addr, class mem.Class) {
	d := st.descriptorOf(a)
	i := int(a-d.start) / shapes[class].size
	d.state.Set(uint64(anchored))
	d.anchors(class)[i/64].Set(1 << (i % 64))
}

// takeAligned returns an anchored block that is aligned just as a is, from one of the lowest slabs
// below that of a, or 0.
func (st *Store) takeAligned(from *descriptor, class mem.Class, a mem.Addr) mem.Addr {
	tries := 16
	for _, d := range st.listedSlabs(class, 0) {
		if tries--; d == from || tries < 0 {
			break
		} else if !d.hold(class, listed) {
			continue
		}
		for i := range int(d.carved) {
			if b := d.start.Add(i * shapes[class].size); b&-b == a&-a && d.free()[i/64].Clear(1<<(i%64)) != 0 {
				d.aged &^= 1 << i
				st.Anchor(b, class)
				st.settle(d, class, 1, true)
				return b
			}
		}
		st.settle(d, class, 0, true)
	}
	return 0
}
