package quarry

import (
	"errors"
	"time"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/heap"
	"github.com/quarry-alloc/quarry/internal/engine/span"
	"github.com/quarry-alloc/quarry/internal/misuse/lifetime"
)

// Config holds a heap's settings. The zero value suits production.
type Config struct {
	// Limit is the most bytes that the heap may have committed, or 0 for no
	// limit. Small blocks are committed a slab, at least 32 KiB, at a time.
	// [Heap.SetLimit] changes it.
	Limit int64

	// ReleaseAfter is roughly how long memory stays idle before it goes back to
	// the OS. 0 means five seconds, and a negative value means never. While a load
	// stays level, a little stays for longer, so that the heap need not call the OS.
	ReleaseAfter time.Duration

	// ProfileRate is the mean number of bytes allocated between the samples of
	// [Heap.WriteProfile], or 0 for no profile. 512 KiB is cheap enough for
	// production. A sampled block commits at least 16 KiB. [Heap.SetProfileRate]
	// changes it.
	ProfileRate int

	// HugePages says where the heap uses transparent huge pages, which only Linux
	// has. GODEBUG=disablethp=1 turns them off, whatever it says.
	HugePages HugePages
}

// HugePages is a choice of where a heap uses transparent huge pages. One is far
// cheaper to fault in and to address than the small pages that it replaces, but
// all of it, usually 2 MiB, is resident from the first write.
type HugePages int

const (
	// HugePagesAuto uses them where memory will be dense: for blocks of up to
	// 8 KiB once there are a few huge pages' worth, and for a buffer that grows
	// past 32 MiB as it is filled.
	HugePagesAuto HugePages = iota

	// HugePagesNever rules them out, even if the system uses them by default.
	HugePagesNever

	// HugePagesAlways asks for them everywhere. It suits a program that writes all
	// that it allocates. Resident memory may then pass Stats.Committed, and so
	// Config.Limit, by the unused parts of huge pages.
	HugePagesAlways
)

// Heap is a lock-free [Allocator] of memory outside Go's heap. It is safe for
// concurrent use, and any goroutine may free any block.
//
// Make one with [NewHeap], and do not copy it. Its memory stays mapped until
// [Heap.Close], even if the Heap itself becomes unreachable.
type Heap struct {
	core heap.Heap
	_    [mem.CacheLine]byte // containers read the life on every call
	carrier
	link
}

// link leads the module's other packages to a heap's machinery.
type link = heap.Link

// carrier gives an allocator a life, by which its users learn that their blocks have gone.
type carrier = lifetime.Carrier

// NewHeap returns an empty heap. On a platform where it cannot run, such as a
// 32-bit one or wasm, the error wraps [errors.ErrUnsupported].
func NewHeap(config Config) (*Heap, error) {
	h := new(Heap)
	err := h.core.Init(heap.Config{
		Limit: config.Limit, ReleaseAfter: config.ReleaseAfter, ProfileRate: config.ProfileRate,
		HugePages: span.HugePages(config.HugePages),
	})
	if err != nil {
		return nil, err
	}
	h.link = h.core.LinkFrom(h)
	lifetime.In(&h.carrier).Shared = h
	return h, nil
}

// Alloc returns a block of size bytes with unspecified contents and a cap of
// GoodSize(size, align). See [Allocator].
//
//go:noinline
func (h *Heap) Alloc(size, align int) ([]byte, error) { return h.core.AllocInline(size, align, false) }

// AllocZeroed is Alloc with the block zeroed up to its cap. It leaves untouched
// the pages that it knows to be zero.
//
//go:noinline
func (h *Heap) AllocZeroed(size, align int) ([]byte, error) {
	return h.core.AllocInline(size, align, true)
}

// Free gives b back, from any goroutine. Free(nil) does nothing, and nor does
// freeing a slice of no capacity that names no block.
//
// If b is foreign, interior or already free, Free panics with an error that
// wraps [ErrInvalidFree], and leaves the heap as it was.
//
//go:noinline
func (h *Heap) Free(b []byte) { h.core.FreeInline(mem.Start(b), cap(b)) }

// Resize changes the size of b without moving it, or returns b and false.
//
// It always succeeds for a size from 1 to the block's usable size. A block of
// over 128 KiB also grows into free pages that follow it, and when it shrinks
// gives its tail back, so the result may have a smaller cap than b. Resize
// panics on a pointer that [Heap.Free] would refuse.
func (h *Heap) Resize(b []byte, size int) ([]byte, bool) { return h.core.Resize(b, size) }

// Realloc changes the size of b, keeping its first min(cap(b), size) bytes. On
// failure it returns b, which the caller still owns, with the error.
//
// It moves the block only if it cannot grow where it is, if it does not meet
// align, or if moving a small one saves well over half of it. On Linux, a block
// of over 32 MiB moves without being copied. Realloc panics on a pointer that
// [Heap.Free] would refuse.
func (h *Heap) Realloc(b []byte, size, align int) ([]byte, error) {
	return h.core.Realloc(b, size, align)
}

// GoodSize returns the cap that Alloc(size, align) would give, or 0 if the
// request is invalid. At the default alignment it exceeds size by at most
// max(15, size/8).
func (h *Heap) GoodSize(size, align int) int { return h.core.GoodSize(size, align) }

// UsableSize returns the usable size of the live block that starts at b's first
// byte, whatever b's len and cap. It returns 0 for anything else: nil, or a
// pointer that is foreign, interior or freed. It never panics and changes nothing.
func (h *Heap) UsableSize(b []byte) int { return h.core.UsableSize(b) }

// Relocate moves b out of a sparse slab into a fuller one, the one that its size
// class is being packed into, and reports whether it did. If not, it returns b.
// The moved block has b's len, all the old one's usable bytes, and the alignment
// that it was asked for. The old address is then free, so update every reference
// to it.
//
// Call it once for each block that you can move, in any order. The slabs that
// this empties serve any size at once, and go back to the OS as other idle memory
// does, or on [Heap.Release]. Blocks of over 16 KiB keep few pages but their own, and
// never move.
//
// Relocate commits no new memory, so it works at the limit and cannot fail. It
// takes no lock. It does nothing to nil or on a closed heap, and panics on a
// pointer that [Heap.Free] would refuse.
func (h *Heap) Relocate(b []byte) ([]byte, bool) { return h.core.Relocate(b) }

// AllocBatch sets every element of blocks to a new block, as [Heap.Alloc] would
// but faster. It allocates them all or none: on failure, every element is nil.
func (h *Heap) AllocBatch(blocks [][]byte, size, align int) error {
	return h.core.AllocBatch(blocks, size, align)
}

// FreeBatch frees every element of blocks, as [Heap.Free] would but faster, and
// sets it to nil. The blocks may be of any sizes. If it panics on an invalid one,
// that element and those after it are untouched.
func (h *Heap) FreeBatch(blocks [][]byte) { h.core.FreeBatch(blocks) }

// SetLimit changes [Config.Limit], or with 0 removes it. It is safe beside other calls.
//
// It gives back idle memory to get under a lower limit. Live blocks stay, so the heap may remain
// over it, which is no error: [Stats.Committed] tells. Until it is under, nothing more is
// committed, pages go back as they are freed, and small calls are tens of times slower.
//
// It fails, and changes nothing, if bytes is negative, if the heap is closed, or if it is a cache's.
func (h *Heap) SetLimit(bytes int64) error {
	if h.core.HasOwner() {
		return errors.New("quarry: SetLimit on the heap of a cache, whose MaxBytes decides it; call SetMaxBytes")
	}
	return h.core.SetLimit(bytes)
}

// Release empties every P's cache, gives all free pages back to the OS, those
// between live blocks of 4 KiB or more included, and returns the number of bytes
// that it gave. It is safe beside other calls.
func (h *Heap) Release() int64 { return h.core.Release() }

// Close unmaps all the heap's memory, blocks that are still live included, so
// touching one afterwards crashes the program. It waits for calls that are under
// way, and stops the world briefly. It does not wait for goroutines that are using
// blocks, so do not defer it past handlers that may still run. A program that is
// about to exit need not close its heap.
//
// Afterwards Free does nothing, Resize fails, and Alloc and Realloc return
// [ErrClosed]. Closing again does nothing.
func (h *Heap) Close() (err error) {
	lifetime.In(&h.carrier).Unmap()
	return h.core.Close()
}
