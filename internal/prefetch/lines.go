//go:build (amd64 || arm64) && !purego

package prefetch

import "github.com/quarry-alloc/quarry/internal/mem"

// Lines asks for the cache line at p, and for one more for each 64 bytes of size after the first.
// It never faults.
func Lines(p mem.Addr, size int)
