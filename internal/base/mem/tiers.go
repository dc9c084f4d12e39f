package mem

// A block's size decides where it comes from.
const (
	// MaxBinSize is the largest block that a P keeps to itself.
	MaxBinSize = 1 << 10
	// MaxSlabSize is the largest block that is cut from a slab. Above it, every class is a
	// whole number of pages.
	MaxSlabSize = 2 * TileSize
	// MaxFixedSize is the largest block that keeps its usable size when resized.
	// Above it, every class is a whole number of tiles.
	MaxFixedSize = 128 << 10
	// MaxCachedSize is the largest block that the per-P caches serve.
	MaxCachedSize = 4 << 20
	// MaxRunSize is the largest block that starts life as a run of pages in a
	// region. A larger one gets a mapping of its own.
	MaxRunSize = 32 << 20
	// MaxRunAlign is the strictest alignment that a run is asked to meet.
	MaxRunAlign = 2 << 20
)

// The classes that those sizes fall in. A test in package sizeclass keeps the
// two lists in step.
const (
	FirstClass    Class = 1   // 16 bytes
	BinClasses    Class = 40  // classes below this have bins, and the other cached ones stacks
	SlabClasses   Class = 80  // classes below this are cut from slabs
	FixedClasses  Class = 96  // classes below this keep their usable size
	CachedClasses Class = 136 // classes below this are cached
)
