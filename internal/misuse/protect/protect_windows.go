package protect

import (
	"golang.org/x/sys/windows"

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// Reserve maps size bytes that fault when touched.
func Reserve(size int) ([]byte, error) {
	a, err := windows.VirtualAlloc(0, uintptr(size), windows.MEM_RESERVE, windows.PAGE_NOACCESS)
	if err != nil {
		return nil, err
	}
	return mem.Addr(a).Block(size, size), nil
}

// Allow makes reserved pages usable. The first time, they read as zero.
func Allow(b []byte) error {
	_, err := windows.VirtualAlloc(uintptr(mem.Start(b)), uintptr(len(b)), windows.MEM_COMMIT, windows.PAGE_READWRITE)
	return err
}

// Deny makes pages fault again.
func Deny(b []byte) error {
	return windows.VirtualFree(uintptr(mem.Start(b)), uintptr(len(b)), windows.MEM_DECOMMIT)
}

// Release unmaps all that one call of Reserve returned.
func Release(b []byte) error {
	return windows.VirtualFree(uintptr(mem.Start(b)), 0, windows.MEM_RELEASE)
}
