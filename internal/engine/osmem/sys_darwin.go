//go:build amd64 || arm64

package osmem

import (
	"golang.org/x/sys/unix"

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

const physicalMemory = "hw.memsize" // a sysctl, in bytes

// Purged pages are usable as they are, but the kernel must be told to count
// them in the process's footprint again.
const needsCommit = true

// sysCommit only keeps accounts, so the pages are usable even if the call
// fails. It does nothing to pages that were not purged.
func sysCommit(a mem.Addr, size int) error {
	start := a &^ mem.Addr(PageSize()-1)
	_ = advise(start, size+int(a-start), unix.MADV_FREE_REUSE)
	return nil
}

// sysPurge prefers MADV_FREE_REUSABLE, as Go's runtime does, because it lowers
// the footprint at once. MADV_FREE is the form that madvise(2) documents.
func sysPurge(a mem.Addr, size int) error {
	if advise(a, size, unix.MADV_FREE_REUSABLE) == nil {
		return nil
	}
	return advise(a, size, unix.MADV_FREE)
}

// sysBarrier fails: macOS documents no process-wide barrier.
func sysBarrier() bool { return false }
