package derived

import (
	"fmt"
	"math/bits"
	"runtime"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/misuse/lifetime"
	"github.com/quarry-alloc/quarry/internal/misuse/protect"
)

// OverGoHeap returns an allocator whose blocks come from make.
func OverGoHeap() api.Allocator {
	a := New(Funcs{Alloc: makeBytes, AllocZeroed: makeBytes, Free: func([]byte) {}})
	lifetime.Of(a).Shared = a
	return a
}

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
		if err := protect.Probe(size + arena); err != nil {
			return nil, err
		}
	}
	return make([]byte, size), nil
}
