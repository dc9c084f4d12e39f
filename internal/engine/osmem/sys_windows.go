//go:build amd64 || arm64

package osmem

import (
	"syscall"

	"golang.org/x/sys/windows"

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

const (
	needsCommit = true // touching a reserved page is an access violation
	purgeZeroes = true // VirtualAlloc: a page that is decommitted and committed again holds zeros
)

// The wrappers in x/sys find their procedure on first use, under a mutex.
// These are found while the program starts.
var (
	kernel32                 = windows.NewLazySystemDLL("kernel32.dll")
	virtualAlloc             = kernel32.NewProc("VirtualAlloc").Addr()
	virtualFree              = kernel32.NewProc("VirtualFree").Addr()
	flushProcessWriteBuffers = kernel32.NewProc("FlushProcessWriteBuffers").Addr()
	isWine                   = windows.NewLazySystemDLL("ntdll.dll").NewProc("wine_get_version").Find() == nil
)

func allocate(a mem.Addr, size int, kind uintptr) (mem.Addr, error) {
	base, _, errno := syscall.SyscallN(virtualAlloc, uintptr(a), uintptr(size), kind, windows.PAGE_READWRITE)
	if base == 0 {
		return 0, errno
	}
	return mem.Addr(base), nil
}

func free(a mem.Addr, size int, kind uintptr) error {
	// The result is a BOOL, which fills only half of the register.
	if ok, _, errno := syscall.SyscallN(virtualFree, uintptr(a), uintptr(size), kind); uint32(ok) == 0 {
		return errno
	}
	return nil
}

func sysMap(size int) (mem.Addr, error) { return allocate(0, size, windows.MEM_RESERVE) }

// sysUnmap passes no size: MEM_RELEASE requires 0, and frees the whole mapping.
func sysUnmap(a mem.Addr, _ int) error { return free(a, 0, windows.MEM_RELEASE) }

// sysCommit fails as a whole, and accepts pages that are committed already.
func sysCommit(a mem.Addr, size int) error {
	if size == 0 {
		return nil
	}
	_, err := allocate(a, size, windows.MEM_COMMIT)
	return err
}

// sysPurge accepts pages that are only reserved.
func sysPurge(a mem.Addr, size int) error {
	if size == 0 {
		return nil // to VirtualFree, 0 would mean the whole mapping
	}
	return free(a, size, windows.MEM_DECOMMIT)
}

// sysBarrier interrupts every processor that runs a thread of this process. The
// call has no result and cannot fail. In Wine 8 it does nothing, so no Wine is trusted with it.
func sysBarrier() bool {
	_, _, _ = syscall.SyscallN(flushProcessWriteBuffers)
	return !isWine
}
