// Package heap joins the caches, slabs and spans into an allocator.
//
// It has every path that a P's cache cannot serve alone: allocating, freeing and
// resizing in the slabs and spans, finding room at the limit, giving idle memory
// back, and the accounts. Package quarry states the contract of each method.
package heap

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/quarry-alloc/quarry/aligned"
	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/osmem"
	"github.com/quarry-alloc/quarry/internal/engine/shadow"
	"github.com/quarry-alloc/quarry/internal/engine/span"
	"github.com/quarry-alloc/quarry/percpu"
	"github.com/quarry-alloc/quarry/slab"
)

// Config holds a heap's settings, which quarry.Config describes.
type Config struct {
	Limit        int64
	ReleaseAfter time.Duration
	ProfileRate  int
	HugePages    span.HugePages
}

// hugePages lets Go's own switch, GODEBUG=disablethp=1, overrule the program. As
// in the runtime, the last setting counts.
func (c Config) hugePages(godebug string) span.HugePages {
	for _, setting := range slices.Backward(strings.Split(godebug, ",")) {
		value, ok := strings.CutPrefix(setting, "disablethp=")
		if n, err := strconv.Atoi(value); ok && err == nil && n != 0 {
			return span.Never
		} else if ok && err == nil {
			break
		}
	}
	return c.HugePages
}

// Heap is the machinery of a quarry.Heap. It must not be copied after [Heap.Init].
type Heap struct {
	caches percpu.Table
	store  slab.Store
	space  span.Space

	shadows  shadow.Owner
	errLimit atom.Pointer[limitError]
	sweeper  sweeper
	trimAt   atom.Count // the committed bytes at which to trim next
	refusals atom.Count
	closing  sync.Once
}

// largestBlock is more than any supported OS will map, and small enough that no
// rounding overflows.
const largestBlock = 1 << 46

// Init makes a zero Heap ready for use.
func (h *Heap) Init(config Config) error {
	switch {
	case !osmem.Supported:
		return fmt.Errorf("quarry: no heap on %s/%s: %w", runtime.GOOS, runtime.GOARCH, errors.ErrUnsupported)
	case config.Limit < 0:
		return fmt.Errorf("%w: Config.Limit is %d, which is negative", api.ErrInvalidSize, config.Limit)
	case config.ProfileRate < 0:
		return fmt.Errorf("%w: Config.ProfileRate is %d, which is negative", api.ErrInvalidSize, config.ProfileRate)
	case config.HugePages < span.WhereDense || config.HugePages > span.Always:
		return fmt.Errorf("quarry: Config.HugePages is %d, which is not one of the three choices", config.HugePages)
	}
	h.storeLimit(config.Limit)
	h.Sampler().SetRate(config.ProfileRate)
	if err := h.space.Init(config.hugePages(os.Getenv("GODEBUG")), slab.Annex()); err != nil {
		return h.refuse(err)
	}
	h.store.Init(&h.space)
	h.caches.Init(&h.store, &h.space)
	h.sweeper.init(h, config.ReleaseAfter)
	h.trimAt.Store(firstTrim)
	return nil
}

// GoodSize returns the cap that Alloc would give.
func (h *Heap) GoodSize(size, align int) int {
	if size <= 0 || !aligned.Valid(mem.Size(align)) {
		return 0
	}
	return aligned.Usable(mem.Size(size), mem.Size(max(align, aligned.Default)))
}

// Close waits for the calls under way, and unmaps everything.
func (h *Heap) Close() (err error) {
	h.closing.Do(func() {
		defer h.shadows.Close()
		h.sweeper.timer.Close()
		if err = errors.Join(h.caches.Close(), h.space.Close()); err != nil {
			err = fmt.Errorf("quarry: some memory is still mapped: %w", err)
		}
	})
	return err
}

// end finishes a slow path. Any of them may leave memory idle, which a heap that is over a
// lowered limit does not keep.
func (h *Heap) end(call percpu.Call) {
	if h.space.HasLimit() && h.space.Shortfall(0) > 0 {
		h.caches.DrainOwn(call)
		h.space.Release(h.space.Shortfall(0))
	}
	call.End()
	h.sweeper.wake()
}
