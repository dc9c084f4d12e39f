package hashindex

import (
	"math/bits"
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/container/storage"
)

// compaction is how far a pass has got. The pass first merges tables, and then
// relocates those that are left, each time in the order of their hashes. The map
// may change between steps, which at worst makes it miss some entries.
type compaction struct {
	relocating bool
	next       Hash // a hash of the next table
	slot       uint // the next slot in that table
}

// Compact makes a whole pass, and has the allocator give back what that has freed.
func (x *Index[S]) Compact(move func(*S) int) {
	x.Guard.Write()
	x.pass = compaction{}
	for x.CompactStep(move) {
	}
	storage.Release(x.Alloc)
}

// CompactStep does a table's worth of a pass, and reports whether there is more.
// move, unless it is nil, relocates what a slot refers to, and returns the bytes
// that it copied.
func (x *Index[S]) CompactStep(move func(*S) int) (more bool) {
	if x.Guard.Write(); x.dir == nil {
		return false
	}
	// A walk relies on tables staying where they are, and on their only ever splitting.
	walking, p := x.Cursors.InUse > 0, &x.pass
	if x.Len == 0 && !walking {
		x.Free(nil)
		return false
	}
	x.Guard.Seize()
	defer x.settleGuard()
	head := x.head(p.next)
	if !p.relocating {
		if !walking {
			head = x.mergeDown(head)
		}
		if p.next = x.endOf(head); p.next == 0 {
			if p.relocating = true; !walking {
				x.shrinkDir()
				x.narrow()
			}
		}
		return true
	}

	if p.slot == 0 && !walking {
		x.relocateTable(head)
	}
	if move != nil && !x.moveSlots(x.dir[head].groups, move) {
		return true
	}
	p.next, p.slot = x.endOf(head), 0
	p.relocating = p.next != 0
	return p.relocating
}

// endOf returns the first hash after the table at head, which is 0 for the last.
func (x *Index[S]) endOf(head int) Hash {
	return Hash(head+1<<x.dir[head].span) << (64 - x.depth)
}

// moveSlots goes on through a table, and reports whether it reached the end.
func (x *Index[S]) moveSlots(groups mem.Addr, move func(*S) int) bool {
	for p, copied := &x.pass, 0; p.slot/GroupSlots <= x.Mask; p.slot++ {
		if copied >= storage.StepBytes {
			return false
		}
		if g, i := GroupAt[S](groups, p.slot/GroupSlots), p.slot%GroupSlots; g.Tags.isFull(i) {
			copied += move(&g.Slots[i])
		}
	}
	return true
}

func (x *Index[S]) relocateTable(head int) {
	groups := storage.Relocate(x.Alloc, x.dir[head].groups)
	for i := range 1 << x.dir[head].span {
		x.dir[head+i].groups = groups
	}
}

// count returns the number of keys in a table.
func (x *Index[S]) count(groups mem.Addr) (keys int) {
	for n := range x.Mask + 1 {
		keys += GroupAt[S](groups, n).Tags.full().count()
	}
	return keys
}

// mergeDown joins the table at head to the one that it was split from, for as long
// as the two fit in one with room to spare. That needs no memory. It returns the
// head of the result.
func (x *Index[S]) mergeDown(head int) int {
	for {
		high := x.dir[head]
		lowHead := head &^ (1 << high.span)
		low := x.dir[lowHead]
		if lowHead == head || low.span != high.span {
			return head
		}
		lowKeys, highKeys := x.count(low.groups), x.count(high.groups)
		if lowKeys+highKeys > int(x.load())*7/8 {
			return head
		}
		if int(low.room)+lowKeys < int(x.load()) { // it has deleted slots
			low.room, _ = x.rehash(low.groups, 0, 0)
		}
		for s := range x.slots(high.groups) {
			x.place(low.groups, x.keys.HashSlot(s), s)
		}
		storage.Free(x.Alloc, high.groups)
		low.room, low.span, head = low.room-uint16(highKeys), low.span+1, lowHead
		for i := range 1 << low.span {
			x.dir[head+i] = low
		}
	}
}

// shrinkDir drops the bits of the directory that no table needs.
func (x *Index[S]) shrinkDir() {
	spare := x.depth
	for t := range x.tables() {
		spare = min(spare, t.span)
	}
	if x.depth == 0 {
		return
	}
	depth, entry := x.depth-spare, int(unsafe.Sizeof(table{}))
	block := storage.At(mem.AddrOf(&x.dir[0]), len(x.dir)*entry)
	for i := range 1 << depth {
		x.dir[i] = x.dir[i<<spare]
		x.dir[i].span -= spare
	}
	if depth == 0 {
		x.root[0] = x.dir[0]
		x.set(x.root[:], 0)
		x.Alloc.Free(block)
		return
	}
	if spare > 0 {
		block, _ = x.Alloc.Realloc(block, entry<<depth, 0) // on failure it is only larger than it need be
	}
	x.set(unsafe.Slice(mem.At[table](storage.Relocate(x.Alloc, mem.Start(block))), 1<<depth), depth)
}

// narrow moves a lone table to a smaller one, if one would do and can be had.
func (x *Index[S]) narrow() {
	if groups := uint(1) << bits.Len(uint(x.Len+x.Len/7)/groupLoad); x.depth == 0 && groups <= x.Mask {
		_ = x.replaceLone(groups)
	}
}
