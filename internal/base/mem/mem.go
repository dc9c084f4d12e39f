// Package mem names the engine's units, and is the one place where an address
// becomes a pointer.
package mem

import "unsafe"

const (
	// PageShift is the base-2 logarithm of PageSize.
	PageShift = 12
	// PageSize is the unit in which the heap tracks memory. It is independent
	// of the page size of the OS.
	PageSize = 1 << PageShift
	// TileShift is the base-2 logarithm of TileSize.
	TileShift = 14
	// TileSize is the unit of the page map. A slab is whole tiles, and a run is at
	// least as long as one, so at most one of them starts in a tile.
	TileSize = 1 << TileShift
	// TilePages is the number of pages in a tile.
	TilePages Pages = TileSize / PageSize
	// CacheLine is the distance that keeps two words from false sharing.
	CacheLine = 64
)

// Addr is an address in mapped memory. The collector does not follow it.
type Addr uintptr

// Class is the index of a size class.
type Class uint8

// Pages is a number of pages, or the position of a page in its region.
type Pages int

// Size is a number of bytes that the engine has validated.
type Size int

// Offset is the position of a byte in a block.
type Offset uint

// P is the number of one of the Go scheduler's processors.
type P uint

// PagesFor returns the number of pages that hold size bytes.
func PagesFor(size int) Pages { return Pages((size + PageSize - 1) >> PageShift) }

// Bytes returns the size of n pages.
func (n Pages) Bytes() int { return int(n) << PageShift }

// RoundUp rounds n up to a multiple of unit, a power of two.
func RoundUp[N ~int | ~uintptr](n, unit N) N { return (n + unit - 1) &^ (unit - 1) }

// Add returns the address n bytes on.
func (a Addr) Add(n int) Addr { return a + Addr(n) }

// Pointer returns a as a pointer, which is nil for 0. It must not use
// unsafe.Add(nil, a): the compiler takes any such sum to be non-nil.
//
// Under -asan, a local that becomes an unsafe.Pointer moves to Go's heap, and a pinned caller
// must not allocate. The directive prevents that, here and below.
//
//go:nocheckptr
func (a Addr) Pointer() unsafe.Pointer { return *(*unsafe.Pointer)(unsafe.Pointer(&a)) }

// Block returns the memory at a as a slice. It checks nothing, so it is safe to
// call while pinned: the caller knows that 0 <= length <= capacity.
//
//go:nocheckptr
func (a Addr) Block(length, capacity int) []byte {
	header := struct {
		data             unsafe.Pointer
		length, capacity int
	}{a.Pointer(), length, capacity}
	return *(*[]byte)(unsafe.Pointer(&header))
}

// Zero clears n bytes at a, in one step.
func (a Addr) Zero(n int) { clear(a.Block(n, n)) }

// CopyFrom copies n bytes to a from another block, in steps.
func (a Addr) CopyFrom(from Addr, n int) { Copy(a.Block(n, n), from.Block(n, n)) }

// At returns the T at a. T must hold no Go pointers.
func At[T any](a Addr) *T { return (*T)(a.Pointer()) }

// AddrOf returns the address of *p.
func AddrOf[T any](p *T) Addr { return Addr(unsafe.Pointer(p)) }

// Start returns the address of b's first byte, which is 0 for nil.
//
//go:nocheckptr
func Start(b []byte) Addr { return Addr(unsafe.Pointer(unsafe.SliceData(b))) }
