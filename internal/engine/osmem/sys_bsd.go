//go:build (darwin || freebsd) && (amd64 || arm64)

package osmem

import (
	"golang.org/x/sys/unix"

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// madvise(2) on macOS and FreeBSD lets the kernel take freed pages when it
// chooses; until then they keep their contents. Mapping over them would zero
// them, but a failed MAP_FIXED may leave a hole in the region.
const purgeZeroes = false

// largestMapping stands in for the refusal that Linux makes by itself: these
// kernels grant any size that fits the address space. It leaves ample room for
// swap and for blocks that are touched sparsely.
var largestMapping = func() uint64 {
	physical, err := unix.SysctlUint64(physicalMemory)
	if err != nil {
		return 8 << 40
	}
	return max(8*physical, 64<<30)
}()

func sysMap(size int) (mem.Addr, error) {
	if uint64(size) > largestMapping {
		return 0, unix.ENOMEM
	}
	p, err := unix.MmapPtr(-1, 0, nil, uintptr(size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		return 0, err
	}
	return mem.Addr(p), nil
}

func sysUnmap(a mem.Addr, size int) error { return unix.MunmapPtr(a.Pointer(), uintptr(size)) }

func advise(a mem.Addr, size, code int) error { return unix.Madvise(a.Block(size, size), code) }
