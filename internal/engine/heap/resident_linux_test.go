//go:build amd64 || arm64

package heap_test

import (
	"bytes"
	"os"
	"runtime"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/heap"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

// resident returns how many bytes of b, which starts on a page, are in memory.
func resident(t *testing.T, b []byte) (n int) {
	if os.Getenv("QUARRY_EMULATED") != "" {
		t.Skip("an emulator's own mappings are in the way")
	}
	// Not by mincore, for which the sandbox in CI kills.
	pagemap, err := os.Open("/proc/self/pagemap")
	require.NoError(t, err)
	defer func() { require.NoError(t, pagemap.Close()) }()
	page := os.Getpagesize()
	words := make([]byte, (len(b)+page-1)/page*8)
	_, err = pagemap.ReadAt(words, int64(int(mem.Start(b))/page*8))
	require.NoError(t, err)
	for word := range slices.Chunk(words, 8) {
		n += int(word[7]>>7) * page
	}
	return n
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
			testutil.Paint(b, 1)
			h.Free(b)
			h.Release()
		}
	}
}

func TestReleaseTakesPagesOutOfMemory(t *testing.T) {
	h := openHeap(t, heap.Config{ReleaseAfter: -1})
	for _, size := range []int{64 * kib, 256 * kib, 20 * mib} {
		b := testutil.MustAlloc(t, h, size, 0)
		clear(b)
		require.Equal(t, size, resident(t, b))
		h.Free(b)
		require.EqualValues(t, size, h.Release())
		require.Zero(t, resident(t, b))
	}
}

func TestPurgingDoesNotSplitTheAddressSpace(t *testing.T) {
	h := openHeap(t, heap.Config{ReleaseAfter: -1})
	before := mappingCount(t)
	var blocks [][]byte
	for range 5000 {
		blocks = append(blocks, testutil.MustAlloc(t, h, 576*kib, 0))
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
	b := testutil.MustAlloc(t, h, 576*kib, 0)
	if err := unix.Mlock(b[:os.Getpagesize()]); err != nil || os.Getenv("QUARRY_EMULATED") != "" {
		t.Skip("cannot lock memory here")
	}
	testutil.Paint(b, 1)
	h.Free(b)
	require.Zero(t, h.Release(), "madvise refuses locked pages")
	require.EqualValues(t, len(b), h.Stats().Committed)

	again, err := h.AllocZeroed(len(b), 0)
	require.NoError(t, err)
	require.Equal(t, mem.Start(b), mem.Start(again))
	require.Equal(t, len(again), bytes.Count(again, []byte{0}))
}

func TestZeroingReusedMemoryLeavesItAsResidentAsItWas(t *testing.T) {
	for _, size := range []int{4 * mib, 40 * mib} {
		h := openHeap(t, heap.Config{ReleaseAfter: -1})
		old := testutil.MustAlloc(t, h, size, 0)
		testutil.Paint(old[:mib], 1)
		clear(old[mib : 2*mib])
		old[2*mib-1], old[size-1] = 1, 1
		h.Free(old)
		b, err := h.AllocZeroed(size, 0)
		require.NoError(t, err)
		require.Equal(t, mem.Start(old), mem.Start(b))
		require.LessOrEqual(t, resident(t, b), 2*mib)
		require.Equal(t, size, bytes.Count(b, []byte{0}))
	}
}

func TestSurvivorsKeepLittleMoreThanTheirOwnPages(t *testing.T) {
	if os.Getpagesize() != 4*kib {
		t.Skip("the bounds are those of 4 KiB pages")
	}
	rng := testutil.Rand(t)
	for size, most := range map[int]float64{4096: 1.1, 5000: 2.2, 9000: 1.6, 20_000: 1.2, 60_000: 1.2} {
		h := openHeap(t, heap.Config{ReleaseAfter: -1})
		blocks := allocMany(t, h, 1600, size)
		for _, b := range blocks {
			clear(b)
		}
		kept := thin(h, rng, blocks, 0.1)
		h.Release()
		pages := make(map[mem.Addr]int)
		for _, b := range blocks {
			for a := mem.Start(b) &^ (4*kib - 1); a < mem.Start(b).Add(size); a += 4 * kib {
				pages[a] = resident(t, a.Block(4*kib, 4*kib))
			}
		}
		total, committed := 0, h.Stats().Committed
		for _, n := range pages {
			total += n
		}
		require.LessOrEqual(t, int64(total), committed, "size %d", size)
		require.Less(t, float64(committed), most*float64(len(kept)*size), "size %d", size)
		requirePainted(t, kept)
	}
}

func TestShrunkBlocksGiveUpTheirAddressSpace(t *testing.T) {
	for _, c := range []struct{ from, to int }{{64 * mib, 256 * kib}, {64 * mib, 6 * mib}, {1024 * mib, 40 * mib}} {
		h := openHeap(t, heap.Config{})
		const n = 20
		for i := range n {
			b := testutil.MustAlloc(t, h, c.from, 0)
			testutil.Paint(b[:256*kib], 3)
			if i%2 == 0 {
				b, _ = h.Resize(b, c.to)
			} else {
				b, _ = h.Realloc(b, c.to, 0)
			}
			require.Len(t, b, c.to)
			require.True(t, testutil.Painted(b[:256*kib], 3))
		}
		stats := h.Stats()
		require.Less(t, stats.Mapped-stats.Metadata, int64(n*(c.to*5/4+2*mib)+96*mib), "%+v", c)
	}
}

func TestMovingASparseBlockKeepsItSparse(t *testing.T) {
	h, rng := openHeap(t, heap.Config{ReleaseAfter: -1}), testutil.Rand(t)
	dirt := testutil.MustAlloc(t, h, 30*mib, 0)
	testutil.Paint(dirt, 1)
	h.Free(dirt)
	b, err := h.AllocZeroed(3*mib+5, 0)
	require.NoError(t, err)
	want := make([]byte, len(b))
	for range 20 {
		at := rng.IntN(len(b))
		b[at], want[at] = 1, 1
	}
	testutil.MustAlloc(t, h, mib, 0) // in the way
	b, err = h.Realloc(b, 9*mib, 0)
	require.NoError(t, err)
	require.Less(t, resident(t, b[:3*mib]), 30*os.Getpagesize())
	require.True(t, bytes.Equal(want, b[:len(want)]))
}

func minorFaults(t *testing.T) int64 {
	var usage unix.Rusage
	require.NoError(t, unix.Getrusage(unix.RUSAGE_THREAD, &usage))
	return usage.Minflt
}

func TestAWrittenBlockIsZeroedWithNoFaultAndNoSystemCall(t *testing.T) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	setProcs(t, 1)
	for _, size := range []int{mib, 4 * mib, 9 * mib, 40 * mib} {
		h := openHeap(t, heap.Config{ReleaseAfter: -1})
		use := func() {
			b, err := h.AllocZeroed(size, 0)
			require.NoError(t, err)
			for i := 1000; i < size; i += 4 * kib {
				require.True(t, b[i] == 0)
				b[i] = 1
			}
			resident(t, b[:1]) // which skips the test under an emulator
			h.Free(b)
		}
		use()
		calls, faults := h.Stats().Syscalls, minorFaults(t)
		use()
		require.Less(t, minorFaults(t)-faults, int64(100), "size %d", size)
		require.Equal(t, calls, h.Stats().Syscalls, "size %d", size)
	}
}

func TestABlockWithRegularSparseWritesIsZeroedByFewCalls(t *testing.T) {
	const size = 64 * mib
	for _, stride := range []int{16 * kib, 20 * kib, 64 * kib, 100_000, 256 * kib, mib} {
		h := openHeap(t, heap.Config{ReleaseAfter: -1})
		b := testutil.MustAlloc(t, h, size, 0)
		for i := 0; i < size; i += stride {
			b[i] = 1
		}
		h.Free(b)
		before := h.Stats().Syscalls
		b, err := h.AllocZeroed(size, 0)
		require.NoError(t, err)
		if os.Getpagesize() == 4*kib {
			require.Zero(t, resident(t, b), "stride %d", stride)
			require.LessOrEqual(t, h.Stats().Syscalls-before, int64(3))
		}
		require.Equal(t, size, bytes.Count(b, []byte{0}))
	}
}
