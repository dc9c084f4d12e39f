//go:build amd64 || arm64

package osmem

import (
	"os"
	"strconv"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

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

func sysPurge(a mem.Addr, n int) error { return unix.Madvise(a.Block(n, n), unix.MADV_DONTNEED) }

func sysRemap(a mem.Addr, size, newSize int, mayMove bool) (mem.Addr, error) {
	flags := 0
	if mayMove {
		flags = unix.MREMAP_MAYMOVE
	}
	p, err := unix.MremapPtr(a.Pointer(), uintptr(size), nil, uintptr(newSize), flags)
	return mem.Addr(p), err
}

// MADV_COLD, from Linux 5.4, splits a huge page that it is given only part of.
const smallPages, hugePages, split = unix.MADV_NOHUGEPAGE, unix.MADV_HUGEPAGE, unix.MADV_COLD

func sysAdvise(a mem.Addr, size, advice int) { _ = unix.Madvise(a.Block(size, size), advice) }

// sysAddressSpace returns what ulimit -v and -d have left. Without /proc it counts only what the caller has mapped.
func sysAddressSpace(mapped int64) int64 {
	left := int64(1 << 62)
	for _, of := range [...]struct{ resource, column int }{{unix.RLIMIT_AS, 0}, {unix.RLIMIT_DATA, 5}} {
		if limit := (unix.Rlimit{}); unix.Getrlimit(of.resource, &limit) == nil && limit.Cur < 1<<62 {
			left = min(left, int64(limit.Cur)-max(mapped, statm(of.column)))
		}
	}
	return max(left, 0)
}

// statm returns a column of /proc/self/statm in bytes, or 0. Package os would lock and allocate.
func statm(column int) (pages int64) {
	var text [128]byte
	fd, _, errno := unix.Syscall(unix.SYS_OPENAT, 0, uintptr(unsafe.Pointer(unsafe.StringData("/proc/self/statm\x00"))), unix.O_CLOEXEC)
	if errno == 0 {
		_, _ = unix.Read(int(fd), text[:])
		_ = unix.Close(int(fd))
	}
	for _, c := range text {
		if c < '0' {
			column--
		} else if column == 0 {
			pages = 10*pages + int64(c-'0')
		}
	}
	return pages * int64(os.Getpagesize())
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
