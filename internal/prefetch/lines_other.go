//go:build !(amd64 || arm64) || purego

package prefetch

import "github.com/quarry-alloc/quarry/internal/mem"

// Lines does nothing without assembly.
func Lines(mem.Addr, int) {}
