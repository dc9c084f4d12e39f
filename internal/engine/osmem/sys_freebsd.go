//go:build amd64 || arm64

package osmem

import (
	"golang.org/x/sys/unix"

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

const physicalMemory = "hw.physmem" // a sysctl, in bytes

const needsCommit = false // writing to a page cancels its MADV_FREE

func sysCommit(mem.Addr, int) error { return nil }

// sysPurge uses MADV_FREE: here MADV_DONTNEED only lowers the pages' priority.
func sysPurge(a mem.Addr, size int) error { return advise(a, size, unix.MADV_FREE) }

// hasMembarrier reports whether this is FreeBSD 14.1 or later. An older kernel
// would answer the call with SIGSYS.
var hasMembarrier = func() bool {
	release, err := unix.SysctlUint32("kern.osreldate")
	return err == nil && release >= 1401000
}()

const sysMembarrier = 584 // from sys/syscall.h
