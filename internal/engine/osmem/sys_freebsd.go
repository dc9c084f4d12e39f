//go:build amd64 || arm64

package osmem

import (
	"errors"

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

// From sys/syscall.h and sys/membarrier.h.
const (
	sysMembarrier            = 584
	privateExpedited         = 0x08
	registerPrivateExpedited = 0x10
)

// sysBarrier uses membarrier(2), which gives EPERM until the process registers.
func sysBarrier() error {
	if !hasMembarrier {
		return errors.ErrUnsupported
	}
	if err := membarrier(privateExpedited); !errors.Is(err, unix.EPERM) {
		return err
	}
	if err := membarrier(registerPrivateExpedited); err != nil {
		return err
	}
	return membarrier(privateExpedited)
}

func membarrier(command uintptr) error {
	if _, _, errno := unix.Syscall(sysMembarrier, command, 0, 0); errno != 0 {
		return errno
	}
	return nil
}
