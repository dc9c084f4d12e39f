//go:build amd64 || arm64

package osmem

import (
	"errors"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// Supported reports whether a heap can run on this platform.
const Supported = true

const (
	needsCommit = false
	isLinux     = true
	purgeZeroes = true // madvise(2): private anonymous pages are zero-fill after MADV_DONTNEED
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

func sysHugePages(a mem.Addr, size int, on bool) error {
	advice := unix.MADV_NOHUGEPAGE
	if on {
		advice = unix.MADV_HUGEPAGE
	}
	return unix.Madvise(a.Block(size, size), advice)
}

// sysSplit uses MADV_COLD, from Linux 5.4, which splits a huge page that it is
// given only part of.
func sysSplit(a mem.Addr, size int) error { return unix.Madvise(a.Block(size, size), unix.MADV_COLD) }

// sysPopulate uses MADV_POPULATE_WRITE, from Linux 5.14.
func sysPopulate(a mem.Addr, size int) error {
	err := unix.Madvise(a.Block(size, size), unix.MADV_POPULATE_WRITE)
	if errors.Is(err, unix.EINVAL) {
		return errors.ErrUnsupported
	}
	return err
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

// sysBarrier uses membarrier(2), from Linux 4.14. A process must register once,
// which can take milliseconds, so that is left until the kernel asks for it.
func sysBarrier() error {
	const privateExpedited, register = 1 << 3, 1 << 4
	_, _, errno := unix.Syscall(unix.SYS_MEMBARRIER, privateExpedited, 0, 0)
	if errno == unix.EPERM {
		if _, _, errno = unix.Syscall(unix.SYS_MEMBARRIER, register, 0, 0); errno == 0 {
			_, _, errno = unix.Syscall(unix.SYS_MEMBARRIER, privateExpedited, 0, 0)
		}
	}
	if errno != 0 {
		return errno
	}
	return nil
}
