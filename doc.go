// Package quarry is a lock-free allocator for memory that Go's garbage collector
// never sees.
//
// A [Heap] hands out blocks as byte slices, which the program frees itself.
// [New] and [Make] allocate typed values from any [Allocator], or from the
// [Default] one if given nil. Blocks must not hold Go pointers, and must not be
// used once freed.
//
// # How a heap works
//
// Sizes round up to classes, eight for each doubling. The size decides where a
// block comes from:
//
//	up to 32 KiB    a slab: a few pages cut into blocks of one class
//	up to 32 MiB    a run of pages in a region; over 128 KiB, it can resize in place
//	larger          a mapping of its own
//
// A P is one of the Go scheduler's GOMAXPROCS processors, which a goroutine needs
// to run. Each keeps a cache for blocks of up to 4 MiB. Most calls pin the
// goroutine to its P, push or pop one address, and unpin, with no atomic
// read-modify-write. A cache that runs empty or full moves a batch from or to the
// slabs. Those, and the regions' pages, are bitmaps that change by
// compare-and-swap, so a stalled goroutine never holds up another.
//
// An empty slab's pages serve any class. Memory that stays idle, in pages or in
// a cache, goes back to the OS after [Config.ReleaseAfter].
//
// Every free is checked. A table of pages rejects foreign pointers, a
// multiplication rejects interior ones, and a keyed mark in each free block
// rejects double frees.
package quarry
