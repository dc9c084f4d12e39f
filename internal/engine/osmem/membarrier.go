//go:build (linux || freebsd) && (amd64 || arm64)

package osmem

import "golang.org/x/sys/unix"

// sysBarrier uses membarrier(2), from Linux 4.14 and FreeBSD 14.1. A process must register once,
// which can take milliseconds, so that is left until the kernel asks for it.
func sysBarrier() bool {
	const privateExpedited, register = 1 << 3, 1 << 4
	run := func(command uintptr) unix.Errno {
		_, _, errno := unix.Syscall(sysMembarrier, command, 0, 0)
		return errno
	}
	if !hasMembarrier {
		return false
	}
	errno := run(privateExpedited)
	return errno == 0 || errno == unix.EPERM && run(register) == 0 && run(privateExpedited) == 0
}
