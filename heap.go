package quarry

import (
	"errors"
	"fmt"
	"runtime"
	"sync"
	"time"

	"github.com/quarry-alloc/quarry/aligned"
	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/atom"
	"github.com/quarry-alloc/quarry/internal/mem"
	"github.com/quarry-alloc/quarry/internal/osmem"
	"github.com/quarry-alloc/quarry/internal/profile"
	"github.com/quarry-alloc/quarry/internal/span"
	"github.com/quarry-alloc/quarry/percpu"
	"github.com/quarry-alloc/quarry/slab"
)

// Config holds a heap's settings. The zero value suits production.
type Config struct {
	// Limit is the most bytes that the heap may have committed, or 0 for no
	// limit. Small blocks are committed a slab, at least 32 KiB, at a time.
	Limit int64

	// ReleaseAfter is roughly how long memory stays idle before it goes back to
	// the OS. 0 means five seconds, and a negative value means never.
	ReleaseAfter time.Duration

	// ProfileRate is the mean number of bytes allocated between the samples of
	// [Heap.WriteProfile], or 0 for no profile. 512 KiB is cheap enough for
	// production. A sampled block commits at least 16 KiB.
	ProfileRate int
}

// Heap is a lock-free [Allocator] of memory outside Go's heap. It is safe for
// concurrent use, and any goroutine may free any block.
//
// Make one with [NewHeap], and do not copy it. Its memory stays mapped until
// [Heap.Close], even if the Heap itself becomes unreachable.
type Heap struct {
	caches percpu.Table
	store  slab.Store
	space  span.Space

	profile  *profile.Table // nil if there is none
	largest  int64          // no larger block can ever be had
	errLimit error          // made in advance, so that a refusal allocates nothing
	sweeper  sweeper
	trimAt   atom.Count // the committed bytes at which to trim next
	closing  sync.Once
}

// largestBlock is more than any supported OS will map, and small enough that no
// rounding overflows.
const largestBlock = 1 << 46

// NewHeap returns an empty heap. On a platform where it cannot run, such as a
// 32-bit one or wasm, the error wraps [errors.ErrUnsupported].
func NewHeap(config Config) (*Heap, error) {
	switch {
	case !osmem.Supported:
		return nil, fmt.Errorf("quarry: no heap on %s/%s: %w", runtime.GOOS, runtime.GOARCH, errors.ErrUnsupported)
	case config.Limit < 0:
		return nil, fmt.Errorf("%w: Config.Limit is %d, which is negative", api.ErrInvalidSize, config.Limit)
	case config.ProfileRate < 0:
		return nil, fmt.Errorf("%w: Config.ProfileRate is %d, which is negative", api.ErrInvalidSize, config.ProfileRate)
	}
	h := &Heap{largest: largestBlock}
	if config.Limit != 0 {
		h.largest = min(h.largest, config.Limit)
		h.errLimit = fmt.Errorf("%w: the heap's limit is %d bytes", api.ErrOutOfMemory, config.Limit)
	}
	if config.ProfileRate != 0 {
		h.profile = profile.New(config.ProfileRate)
	}
	if err := h.space.Init(config.Limit, slab.Annex()); err != nil {
		return nil, refusedByOS(err)
	}
	h.store.Init(&h.space)
	h.caches.Init(&h.store, &h.space.OS, h.profile)
	h.sweeper.init(h, config.ReleaseAfter)
	h.trimAt.Store(firstTrim)
	return h, nil
}

// GoodSize returns the cap that Alloc(size, align) would give, or 0 if the
// request is invalid. At the default alignment it exceeds size by at most
// max(15, size/8).
func (h *Heap) GoodSize(size, align int) int {
	if size <= 0 || !aligned.Valid(mem.Size(align)) {
		return 0
	}
	return aligned.Usable(mem.Size(size), mem.Size(max(align, aligned.Default)))
}

// Close unmaps all the heap's memory, blocks that are still live included, so
// touching one afterwards crashes the program. It waits for calls that are under
// way, and stops the world briefly.
//
// Afterwards Free does nothing, Resize fails, and Alloc and Realloc return
// [ErrClosed]. Closing again does nothing.
func (h *Heap) Close() (err error) {
	h.closing.Do(func() {
		h.sweeper.stop()
		if err = errors.Join(h.caches.Close(), h.space.Close()); err != nil {
			err = fmt.Errorf("quarry: some memory is still mapped: %w", err)
		}
	})
	return err
}

// end finishes a slow path. Any of them may leave memory idle.
func (h *Heap) end(call percpu.Call) {
	call.End()
	h.sweeper.wake()
}
