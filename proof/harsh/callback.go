//go:build cgo && unix

package harsh

// #include <stdint.h>
// int callBack(uintptr_t handle, int onNewThread);
// int readInC(const char *p, int onNewThread);
import "C"

import (
	"runtime/cgo"
	"unsafe"
)

// fromC has C call f, on this thread or on one of its own, and reports whether it did.
func fromC(f func(), onNewThread bool) bool {
	handle, flag := cgo.NewHandle(f), C.int(0)
	defer handle.Delete()
	if onNewThread {
		flag = 1
	}
	return C.callBack(C.uintptr_t(handle), flag) == 0
}

// readInC has C read the first byte of b, on this thread or on one that Go knows nothing of.
func readInC(b []byte, onNewThread bool) {
	flag := C.int(0)
	if onNewThread {
		flag = 1
	}
	C.readInC((*C.char)(unsafe.Pointer(&b[0])), flag)
}

//export calledBack
func calledBack(handle C.uintptr_t) { cgo.Handle(handle).Value().(func())() }
