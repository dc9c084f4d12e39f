package quarry

import (
	"fmt"
	"math/bits"
	"runtime"

	"github.com/quarry-alloc/quarry/internal/pages"
)

var goHeap Allocator = newDerived(Funcs{Alloc: makeBytes, AllocZeroed: makeBytes, Free: func([]byte) {}})

// GoHeap returns the allocator whose blocks come from Go's own heap. It works
// on every platform, and the race detector sees accesses to its blocks.
//
// It keeps the [Allocator] contract, though it cannot tell a foreign pointer
// from one that is already free. A block stays alive until it is
// freed, even if only a [Ptr] refers to it, so one that is never freed leaks.
// It is safe for concurrent use, but takes locks and is slower than make.
//
// A block that the OS would refuse, or that is over 256 GiB (1 GiB on 32-bit
// platforms and wasm), is [ErrOutOfMemory]. Exhausting memory with many smaller
// blocks is fatal, as it is with make.
func GoHeap() Allocator { return goHeap }

// makeBytes is make, with a refusal in place of the fatal error that the
// runtime raises when it cannot map a large block.
func makeBytes(size int) ([]byte, error) {
	const arena = 64 << 20 // the runtime maps its heap in steps of up to this
	ceiling := int64(256 << 30)
	if bits.UintSize == 32 || runtime.GOARCH == "wasm" {
		ceiling = 1 << 30
	}
	if int64(size) > ceiling {
		return nil, fmt.Errorf("a block on Go's heap is limited to %d GiB", ceiling>>30)
	}
	if size >= arena {
		if err := pages.Probe(size + arena); err != nil {
			return nil, err
		}
	}
	return make([]byte, size), nil
}
