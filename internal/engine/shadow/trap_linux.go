//go:build linux && (amd64 || arm64) && gc && !purego

package shadow

import (
	"bytes"
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// Go gives a library no hook for a fault on another goroutine. So a handler for SIGSEGV stands before
// the runtime's, and passes on every fault that is not in the arena. It follows C's conventions, runs
// on the thread's signal stack, and knows nothing of Go's runtime. For a fault in the arena:
//
//	if CAS(state, protected, protected|claimed):
//		describe the access, and add the record to those caught
//	else:
//		if there are no retries left, pass the fault on
//		if the state was not protected, return
//	if the record has any of its hold left, sleep; otherwise lift the protection
//	return, which tries the access again
//
// It waits for no other thread, since the one that faulted may be keeping that from running. It is
// never removed: a fault may be on its way, and a later handler may lead to it.
//
// Frame pointers may lead anywhere, as in C. So it has the kernel read each word first, as a set of
// signals to block, which fails if it cannot. Returning from a handler restores the blocked set.
func handler() //nolint:unused

func handlerAddress() mem.Addr

// What the assembly reads.
var (
	previous mem.Addr                   // the handler to pass a fault on to
	pause    = unix.Timespec{Nsec: 1e6} //nolint:unused
)

//nolint:unused
const (
	sysMprotect, sysNanosleep, sysSigprocmask = unix.SYS_MPROTECT, unix.SYS_NANOSLEEP, unix.SYS_RT_SIGPROCMASK

	readAndWrite = unix.PROT_READ | unix.PROT_WRITE
	sigsetSize   = 8
	leastAddress = 4096 // to the kernel, a set at 0 is no set

	infoCode, infoAddr = 8, 16 // in a siginfo_t. The code is positive if the kernel raised the signal
)

// action is the kernel's struct sigaction.
type action struct {
	handler  mem.Addr
	flags    uint64
	restorer mem.Addr
	mask     uint64
}

func sigaction(set, old *action) bool {
	_, _, errno := unix.RawSyscall6(unix.SYS_RT_SIGACTION, uintptr(unix.SIGSEGV), uintptr(unsafe.Pointer(set)), uintptr(unsafe.Pointer(old)), sigsetSize, 0, 0)
	return errno == 0
}

// ownTheSignal installs the handler, the first time, and reports whether it is still the first to see
// a fault. The caller holds the registry.
func ownTheSignal() bool {
	const ignored, withInfo, onStack = 1, 0x4, 0x0800_0000
	var now action
	if !sigaction(nil, &now) {
		return false
	}
	if previous != 0 || now.handler <= ignored || now.flags&(withInfo|onStack) != withInfo|onStack {
		return now.handler == handlerAddress()
	}
	previous, now.handler = now.handler, handlerAddress()
	return sigaction(&now, nil)
}

// returnsToLink reports whether the function f, stopped at pc, has no frame among the callers.
//
// On amd64 link is the word on top of the stack, and a function with a frame saves the frame pointer
// at its start. On arm64 it is the link register, which in such a function leads to its first caller
// until it makes a call, and then into itself.
func returnsToLink(f *runtime.Func, pc, link uintptr, callers []uintptr) bool {
	if runtime.GOARCH == "amd64" {
		const pushAndSetBP, longestPrologue = "\x55\x48\x89\xe5", 40
		n := int(min(pc-f.Entry(), longestPrologue))
		return !bytes.Contains(mem.Addr(f.Entry()).Block(n, n), []byte(pushAndSetBP))
	}
	return runtime.FuncForPC(link).Entry() != f.Entry() && (len(callers) == 0 || callers[0] != link)
}
