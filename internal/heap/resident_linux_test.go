//go:build amd64 || arm64

package heap_test

import (
	"bytes"
	"fmt"
	"os"
	"strings"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/quarry-alloc/quarry/internal/heap"
	"github.com/quarry-alloc/quarry/internal/mem"
	"github.com/quarry-alloc/quarry/internal/testblock"
)

// resident returns how many bytes of b, which starts on a page, are in memory.
func resident(t *testing.T, b []byte) int {
	if os.Getenv("QUARRY_EMULATED") != "" {
		t.Skip("an emulator's own mappings are in the way")
	}
	pages := make([]byte, (len(b)+os.Getpagesize()-1)/os.Getpagesize())
	_, _, errno := unix.Syscall(unix.SYS_MINCORE, uintptr(mem.Start(b)), uintptr(len(b)), uintptr(unsafe.Pointer(&pages[0])))
	require.Zero(t, errno)
	return (len(pages) - bytes.Count(pages, []byte{0})) * os.Getpagesize()
}

// mappingFlags returns the kernel's flags for the mapping that holds b.
func mappingFlags(t *testing.T, b []byte) []string {
	if _, err := os.Stat("/sys/kernel/mm/transparent_hugepage"); err != nil || os.Getenv("QUARRY_EMULATED") != "" {
		t.Skip("no transparent huge pages here")
	}
	smaps, err := os.ReadFile("/proc/self/smaps")
	require.NoError(t, err)
	inside := false
	for line := range strings.Lines(string(smaps)) {
		var from, to uint64
		if n, _ := fmt.Sscanf(line, "%x-%x", &from, &to); n == 2 {
			inside = from <= uint64(mem.Start(b)) && uint64(mem.Start(b)) < to
		} else if flags, ok := strings.CutPrefix(line, "VmFlags:"); ok && inside {
			return strings.Fields(flags)
		}
	}
	return nil
}

func mappingCount(t *testing.T) int {
	maps, err := os.ReadFile("/proc/self/maps")
	require.NoError(t, err)
	return bytes.Count(maps, []byte("\n"))
}

func TestAllocZeroedLeavesKnownZerosUntouched(t *testing.T) {
	for _, size := range []int{128 * kib, 512 * kib, 2 * mib, 64 * mib} {
		h := openHeap(t, heap.Config{})
		for range 2 { // new pages, then purged ones
			b, err := h.AllocZeroed(size, 0)
			require.NoError(t, err)
			require.LessOrEqual(t, resident(t, b), os.Getpagesize(), "size %d", size)
			testblock.Paint(b, 1)
			h.Free(b)
			h.Release()
		}
	}
}

func TestReleaseTakesPagesOutOfMemory(t *testing.T) {
	h := openHeap(t, heap.Config{ReleaseAfter: -1})
	for _, size := range []int{64 * kib, 256 * kib, 20 * mib} {
		b := mustAlloc(t, h, size, 0)
		clear(b)
		require.Equal(t, size, resident(t, b))
		h.Free(b)
		require.EqualValues(t, size, h.Release())
		require.Zero(t, resident(t, b))
	}
}

func TestOnlyALargeHeapGetsHugePages(t *testing.T) {
	h := openHeap(t, heap.Config{ReleaseAfter: -1})
	require.Contains(t, mappingFlags(t, mustAlloc(t, h, 64, 0)), "nh")
	b := mustAlloc(t, h, 20*mib, 0)
	require.Contains(t, mappingFlags(t, b), "hg")

	// The kernel would fill the hole again.
	b, _ = h.Resize(b, mib)
	h.Release()
	require.Contains(t, mappingFlags(t, b), "nh")
	h.Free(b)
	h.Release()
	require.Contains(t, mappingFlags(t, b), "hg")
}

func TestHugePagesDoNotOutgrowTheAccounts(t *testing.T) {
	h := openHeap(t, heap.Config{ReleaseAfter: -1})
	hugePageAt := func(b []byte) []byte { return mem.Start(b).Block(2*mib, 2*mib) }
	for range 20 {
		sparse := mustAlloc(t, h, 16*kib, 2*mib)
		shrunk, _ := h.Resize(mustAlloc(t, h, 40*mib, 0), 16*kib)
		for _, b := range [][]byte{sparse, shrunk} {
			b[0] = 1
			require.Equal(t, os.Getpagesize(), resident(t, hugePageAt(b)))
		}
	}

	// The rest of this block's last huge page is resident without being dirty.
	h = openHeap(t, heap.Config{ReleaseAfter: -1})
	b := mustAlloc(t, h, 9*mib, 0)
	clear(b)
	h.Free(b)
	h.Release()
	require.Zero(t, resident(t, hugePageAt(b[8*mib:])))
}

func TestPurgingDoesNotSplitTheAddressSpace(t *testing.T) {
	h := openHeap(t, heap.Config{ReleaseAfter: -1})
	before := mappingCount(t)
	var blocks [][]byte
	for range 5000 {
		blocks = append(blocks, mustAlloc(t, h, 576*kib, 0))
	}
	for i := 0; i < len(blocks); i += 2 {
		h.Free(blocks[i])
	}
	require.EqualValues(t, len(blocks)/2*576*kib, h.Release())
	require.Less(t, mappingCount(t)-before, 200)
}

func TestRegionsNeverRunOut(t *testing.T) {
	const blockSize, total = 32 * mib, 96 << 30 // address space only
	h := openHeap(t, heap.Config{ReleaseAfter: -1})
	require.Less(t, h.Stats().Mapped, int64(4*mib), "a new heap reserves little")
	for range total / blockSize {
		if _, err := h.Alloc(blockSize, 0); err != nil {
			require.ErrorContains(t, err, "operating system")
			t.Skip("this system does not overcommit")
		}
	}
	require.Less(t, h.Stats().Syscalls, int64(total/blockSize/4))
}

func TestLockedMemoryIsStillZeroed(t *testing.T) {
	h := openHeap(t, heap.Config{ReleaseAfter: -1})
	b := mustAlloc(t, h, 576*kib, 0)
	if err := unix.Mlock(b[:os.Getpagesize()]); err != nil || os.Getenv("QUARRY_EMULATED") != "" {
		t.Skip("cannot lock memory here")
	}
	testblock.Paint(b, 1)
	h.Free(b)
	require.Zero(t, h.Release(), "madvise refuses locked pages")
	require.EqualValues(t, len(b), h.Stats().Committed)

	again, err := h.AllocZeroed(len(b), 0)
	require.NoError(t, err)
	require.Equal(t, mem.Start(b), mem.Start(again))
	require.Equal(t, len(again), bytes.Count(again, []byte{0}))
}
