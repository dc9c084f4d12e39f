package realloc

import (
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/sizeclass"
)

// InPlace returns the usable size that a heap block should have once it is
// resized to size bytes where it stands. It reports false if the block cannot
// be: only one made of whole pages can gain or lose any.
func InPlace(usable, size mem.Size, wholePages bool) (int, bool) {
	switch {
	case !wholePages:
		return int(usable), size <= usable
	case size > mem.MaxFixedSize:
		return sizeclass.Round(size), true
	default:
		return int(mem.RoundUp(size, mem.TileSize)), true
	}
}

// WorthMoving reports whether a block that would keep usable bytes in place
// should move to a new one of fresh bytes. It must save well over half, so that
// a buffer that halves and doubles is not copied each time.
func WorthMoving(usable, fresh mem.Size) bool { return fresh <= usable/5*2 }
