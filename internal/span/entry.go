package span

import "github.com/quarry-alloc/quarry/internal/mem"

// Entry is what the [Map] knows about one page. Every page of a slab has one,
// as has the first page of a run or a huge block. All others are zero.
//
//	bits  0 to  7   class
//	bits  8 to  9   kind
//	bit  10         sampled by the profiler
//	bits 14 to 31   those bits of the address at which the slab or run starts
//	bits 32 to 63   limit: blocks that start below this offset go to a cache when freed
type Entry uint64

// Kind is the sort of thing that an [Entry] describes.
type Kind uint8

// The kinds of entry.
const (
	KindNone Kind = iota
	KindSlab
	KindRun
	KindHuge
)

const (
	kindShift        = 8
	sampledBit Entry = 1 << 10
	startMask        = 1<<32 - mem.PageSize
	limitShift       = 32
)

func newEntry(kind Kind, start mem.Addr, class mem.Class, limit int) Entry {
	return Entry(class) | Entry(kind)<<kindShift | Entry(start)&startMask | Entry(limit)<<limitShift
}

// SlabEntry describes a page of the slab at start, which has been cut into
// blocks up to offset carved.
func SlabEntry(start mem.Addr, class mem.Class, carved int) Entry {
	return newEntry(KindSlab, start, class, carved)
}

// RunEntry describes a run that is one block.
func RunEntry(start mem.Addr, class mem.Class) Entry {
	if class >= mem.SlabClasses && class < mem.CachedClasses {
		return newEntry(KindRun, start, class, 1)
	}
	return newEntry(KindRun, start, class, 0)
}

// Class returns the class of a slab's blocks, or of a run.
func (e Entry) Class() mem.Class { return mem.Class(e) }

// Kind returns what the page is part of.
func (e Entry) Kind() Kind { return Kind(e>>kindShift) & 3 }

// Sampled reports whether the block has a tag. See [Map.Sample].
func (e Entry) Sampled() bool { return e&sampledBit != 0 }

// Offset returns how far a, an address in this page, is into its slab or run.
func (e Entry) Offset(a mem.Addr) uint32 { return uint32(a) - uint32(e)&startMask }

// Limit returns the offset below which a freed block goes to a cache.
func (e Entry) Limit() uint32 { return uint32(e >> limitShift) }
