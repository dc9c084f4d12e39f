//go:build unix

package protect

import (
	"golang.org/x/sys/unix"

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// Reserve maps size bytes that fault when touched.
func Reserve(size int) ([]byte, error) {
	p, err := unix.MmapPtr(-1, 0, nil, uintptr(size), unix.PROT_NONE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		return nil, err
	}
	return mem.Addr(p).Block(size, size), nil
}

// Allow makes reserved pages usable. The first time, they read as zero.
func Allow(b []byte) error { return unix.Mprotect(b, unix.PROT_READ|unix.PROT_WRITE) }

// Deny makes pages fault again.
func Deny(b []byte) error { return unix.Mprotect(b, unix.PROT_NONE) }

// Release unmaps all that one call of Reserve returned.
func Release(b []byte) error { return unix.MunmapPtr(mem.Start(b).Pointer(), uintptr(len(b))) }
