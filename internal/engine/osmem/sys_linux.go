//go:build amd64 || arm64

package osmem

import (
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// Supported reports whether a heap can run on this platform.
const Supported = true

const (
	needsCommit                  = false
	isLinux                      = true
	hasMembarrier, sysMembarrier = true, unix.SYS_MEMBARRIER
	purgeZeroes                  = true // madvise(2): private anonymous pages are zero-fill after MADV_DONTNEED
)

// sysMap leaves out MAP_NORESERVE, so that the kernel refuses an absurd size
// here rather than killing the process later.
func sysMap(size int) (mem.Addr, error) {
	p, err := unix.MmapPtr(-1, 0, nil, uintptr(size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	return mem.Addr(p), err
}

func sysUnmap(a mem.Addr, size int) error { return unix.MunmapPtr(a.Pointer(), uintptr(size)) }

func sysCommit(mem.Addr, int) error { return nil }

func sysPurge(a mem.Addr, size int) error {
	return unix.Madvise(a.Block(size, size), unix.MADV_DONTNEED)
}

func sysRemap(a mem.Addr, size, newSize int, mayMove bool) (mem.Addr, error) {
	flags := 0
	if mayMove {
		flags = unix.MREMAP_MAYMOVE
	}
	p, err := unix.MremapPtr(a.Pointer(), uintptr(size), nil, uintptr(newSize), flags)
	return mem.Addr(p), err
}

// sysAdvise splits by MADV_COLD, from Linux 5.4, which does that to a huge page that it is given
// only part of. MADV_POPULATE_WRITE is from 5.14.
func sysAdvise(a mem.Addr, size int, what advice) error {
	code := [...]int{smallPages: unix.MADV_NOHUGEPAGE, hugePages: unix.MADV_HUGEPAGE, split: unix.MADV_COLD, populate: unix.MADV_POPULATE_WRITE}
	return unix.Madvise(a.Block(size, size), code[what])
}

func sysHugePageSize() int { return readHugePageSize("/sys/kernel/mm/transparent_hugepage/") }

// readHugePageSize takes a file that it cannot read to mean that there are none.
func readHugePageSize(folder string) int {
	enabled, err := os.ReadFile(folder + "enabled")
	if err != nil || strings.Contains(string(enabled), "[never]") {
		return 0
	}
	text, _ := os.ReadFile(folder + "hpage_pmd_size")
	size, err := strconv.Atoi(strings.TrimSpace(string(text)))
	if err != nil || size <= os.Getpagesize() || size&(size-1) != 0 {
		return 0
	}
	return size
}
