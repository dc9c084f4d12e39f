package span

import "github.com/quarry-alloc/quarry/internal/base/mem"

// Entry is what the [Map] knows about one tile. Every tile of a slab has one,
// as has the first of a run or a huge block. That of a parked run has a class and a start, but
// no kind. All others are zero.
//
//	bits  0 to  7   class
//	bits  8 to  9   kind
//	bit  10         sampled by the profiler
//	bit  11         of a run, that it is fixed; of a slab, that a hollow block starts here
//	bits 12 to 31   those bits of the address at which the slab or run starts
//	bits 32 to 63   limit: which of a slab's blocks may take the fast path; 0 for none
//	bits 32 to 39   of a run, by how many classes it is longer than its block
//	bits 40 to 63   of a run, the P that allocated it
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

// The fields of an [Entry]. The fast path's assembly reads the exported ones.
const (
	kindShift        = 8
	sampledBit Entry = 1 << 10
	fixedBit   Entry = 1 << 11
	hollowBit  Entry = 1 << 11
	StartMask        = 1<<32 - mem.PageSize
	LimitShift       = 32
	PShift           = 40

	// A run that is not sampled has these bits under this mask.
	CacheableMask = 3<<kindShift | sampledBit
	CacheableBits = Entry(KindRun) << kindShift
)

func newEntry(kind Kind, start mem.Addr, class mem.Class, limit int) Entry {
	return Entry(class) | Entry(kind)<<kindShift | Entry(start)&StartMask | Entry(limit)<<LimitShift
}

// SlabEntry describes a tile of the slab at start. The layer above gives the limit its
// meaning.
func SlabEntry(start mem.Addr, class mem.Class, limit int) Entry {
	return newEntry(KindSlab, start, class, limit)
}

// HollowEntry describes a tile of a slab in which a free block starts whose mark
// may be gone. Its limit is 0, so that no free there takes the fast path.
func HollowEntry(start mem.Addr, class mem.Class) Entry {
	return newEntry(KindSlab, start, class, 0) | hollowBit
}

// RunEntry describes a run that is one block, and can gain and lose pages.
func RunEntry(start mem.Addr, class mem.Class) Entry { return newEntry(KindRun, start, class, 0) }

// PlainRunEntry describes a run that was asked for at no stricter an alignment than a
// tile. A small one is fixed, as it would be in a slab.
func PlainRunEntry(start mem.Addr, class mem.Class) Entry {
	if class < mem.FixedClasses {
		return RunEntry(start, class) | fixedBit
	}
	return RunEntry(start, class)
}

// ParkedEntry describes a run that a cache keeps.
func ParkedEntry(start mem.Addr, class mem.Class) Entry { return newEntry(KindNone, start, class, 0) }

// From returns a run's entry with its P, and its Extra. A run of a slab's class gets neither:
// the fast path would take them for a limit, and the block for a slab's.
func (e Entry) From(p mem.P, extra mem.Class) Entry {
	if e.Class() < mem.SlabClasses {
		return e
	}
	return e | Entry(p)<<PShift | Entry(extra)<<LimitShift
}

// P returns the P that allocated a run.
func (e Entry) P() mem.P { return mem.P(e >> PShift) }

// Extra returns by how many classes a run is longer than its block, and 0 for anything else.
func (e Entry) Extra() mem.Class {
	if e.Kind() != KindRun {
		return 0
	}
	return mem.Class(e >> LimitShift)
}

// Exact returns e with no Extra.
func (e Entry) Exact() Entry { return e - Entry(e.Extra())<<LimitShift }

// Class returns the class of a slab's blocks, or of a run.
func (e Entry) Class() mem.Class { return mem.Class(e) }

// Kind returns what the tile is part of.
func (e Entry) Kind() Kind { return Kind(e>>kindShift) & 3 }

// Hollow reports whether e came from [HollowEntry].
func (e Entry) Hollow() bool { return e.Kind() == KindSlab && e&hollowBit != 0 }

// Fixed reports whether the block keeps its usable size, as those of slabs do.
func (e Entry) Fixed() bool { return e.Kind() == KindSlab || e&fixedBit != 0 }

// Cacheable reports whether e is of a run that a cache may park.
func (e Entry) Cacheable() bool {
	return e&CacheableMask == CacheableBits && e.Class() >= mem.SlabClasses && e.Class() < mem.CachedClasses
}

// Offset returns how far a, an address in this tile, is into its slab or run.
func (e Entry) Offset(a mem.Addr) uint32 { return uint32(a) - uint32(e)&StartMask }

// Limit returns the limit that was given to [SlabEntry], or 0.
func (e Entry) Limit() uint32 { return uint32(e >> LimitShift) }

// startIn returns where the slab or run starts, given the address of e's tile.
func (e Entry) startIn(tile mem.Addr) mem.Addr { return tile.Add(-int(int32(e.Offset(tile)))) }
