//go:build !linux || !(amd64 || arm64)

package osmem

import (
	"errors"

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// Only Linux can remap, give huge pages on advice, or say what is left of its address space.

const isLinux, smallPages, hugePages, split = false, 0, 0, 0

func sysRemap(mem.Addr, int, int, bool) (mem.Addr, error) { return 0, errors.ErrUnsupported }
func sysAdvise(mem.Addr, int, int)                        {}
func sysHugePageSize() int                                { return 0 }
func sysAddressSpace(int64) int64                         { return 1 << 62 }
