//go:build amd64 || arm64

package heap_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/heap"
	"github.com/quarry-alloc/quarry/internal/engine/osmem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

func needHugePages(t *testing.T) {
	if osmem.HugePageSize() != 2*mib || os.Getenv("QUARRY_EMULATED") != "" {
		t.Skip("no transparent huge pages of 2 MiB here")
	}
}

// mappingField returns the words of a line in the kernel's account of the mapping
// that holds b.
func mappingField(t *testing.T, b []byte, name string) []string {
	smaps, err := os.ReadFile("/proc/self/smaps")
	require.NoError(t, err)
	inside := false
	for line := range strings.Lines(string(smaps)) {
		var from, to uint64
		if n, _ := fmt.Sscanf(line, "%x-%x", &from, &to); n == 2 {
			inside = from <= uint64(mem.Start(b)) && uint64(mem.Start(b)) < to
		} else if words, ok := strings.CutPrefix(line, name+":"); ok && inside {
			return strings.Fields(words)
		}
	}
	return nil
}

func mappingFlags(t *testing.T, b []byte) []string { return mappingField(t, b, "VmFlags") }

func TestOnlyManySmallBlocksGetHugePages(t *testing.T) {
	needHugePages(t)
	setProcs(t, 1)                                    // the first use of another P makes calls too
	synctest.Test(t, onlyManySmallBlocksGetHugePages) // by whose clock no huge page is slow
}

func onlyManySmallBlocksGetHugePages(t *testing.T) {
	// A huge page takes two calls, and the small pages of a slab one.
	calls := func(config heap.Config, total int) int64 {
		h := openHeap(t, config)
		blocks := allocMany(t, h, total/kib, kib)
		require.Contains(t, mappingFlags(t, blocks[len(blocks)-1]), "nh")
		require.Less(t, h.Stats().Committed, int64(total+3*mib))
		return h.Stats().Syscalls
	}
	auto, never := heap.Config{ReleaseAfter: -1}, heap.Config{ReleaseAfter: -1, HugePages: span.Never}
	base := calls(never, 6*mib)
	require.Less(t, base, int64(16))
	require.InDelta(t, base, calls(auto, 6*mib), 4)
	require.InDelta(t, base+6+2*20, calls(auto, 48*mib), 4) // three more regions
	t.Setenv("GODEBUG", "disablethp=1")
	require.InDelta(t, calls(never, 48*mib), calls(auto, 48*mib), 4)
}

func TestTheLastGODEBUGSettingOverrulesTheProgram(t *testing.T) {
	needHugePages(t)
	for godebug, want := range map[string]string{
		"": "hg", "disablethp=1": "nh", "a=1,disablethp=1,b=0": "nh", "disablethp=1,disablethp=0": "hg", "xdisablethp=1": "hg",
	} {
		t.Setenv("GODEBUG", godebug)
		h := openHeap(t, heap.Config{HugePages: span.Always})
		for _, size := range []int{64, 40 * mib} {
			require.Contains(t, mappingFlags(t, testutil.MustAlloc(t, h, size, 0)), want, godebug)
		}
	}
}

func TestSparseBlocksStaySparseAmongSmallOnes(t *testing.T) {
	for _, size := range []int{64 * kib, mib, 20 * mib, 256 * mib} {
		h := openHeap(t, heap.Config{ReleaseAfter: -1})
		allocMany(t, h, 12*kib, kib)
		total := 0
		for range min(256*mib/size, 200) {
			allocMany(t, h, 8, kib)
			b, err := h.AllocZeroed(size, 0)
			require.NoError(t, err)
			b[size/2] = 1
			total += resident(t, b)
		}
		require.Less(t, total, 8*mib, "size %d", size)
	}
}

func TestOnlyABufferThatIsFillingGetsHugePages(t *testing.T) {
	needHugePages(t)
	synctest.Test(t, onlyABufferThatIsFillingGetsHugePages)
}

func onlyABufferThatIsFillingGetsHugePages(t *testing.T) {
	for _, c := range []struct {
		from, written, to int
		want              string
	}{
		{24 * mib, 24 * mib, 36 * mib, "hg"}, {36 * mib, 36 * mib, 72 * mib, "hg"},
		{24 * mib, mib, 36 * mib, "nh"}, {36 * mib, mib, 72 * mib, "nh"}, {mib, mib, 512 * mib, "nh"},
	} {
		h := openHeap(t, heap.Config{})
		b := testutil.MustAlloc(t, h, c.from, 0)
		copy(b, bytes.Repeat([]byte{1}, c.written))
		b, err := h.Realloc(b, c.to, 0)
		require.NoError(t, err)
		require.Contains(t, mappingFlags(t, b), c.want, "%+v", c)
		h.Free(b)
		require.Contains(t, mappingFlags(t, testutil.MustAlloc(t, h, c.to, 0)), "nh", "its next owner may be sparse")
	}
}

// hugeFrames counts the resident pages of blocks that are part of a huge page. It
// needs the right to read page frames.
func hugeFrames(t *testing.T, blocks [][]byte) (n int) {
	read := func(name string, index uint64) uint64 {
		var word [8]byte
		fd, err := unix.Open(name, unix.O_RDONLY, 0)
		if err == nil {
			defer unix.Close(fd)
			_, err = unix.Pread(fd, word[:], int64(index*8))
		}
		if err != nil {
			t.Skip(err)
		}
		return binary.NativeEndian.Uint64(word[:])
	}
	const frameMask, hugeBit = 1<<55 - 1, 22
	for _, b := range blocks {
		frame := read("/proc/self/pagemap", uint64(mem.Start(b))/uint64(os.Getpagesize())) & frameMask
		n += int(read("/proc/kpageflags", frame) >> hugeBit & 1)
	}
	return n
}

func TestTheKernelGetsBackTheRestOfAHugePage(t *testing.T) {
	needHugePages(t)
	for choice, size := range map[span.HugePages]int{span.WhereDense: 4 * kib, span.Always: 64 * kib} {
		h := openHeap(t, heap.Config{ReleaseAfter: -1, HugePages: choice})
		var kept, freed [][]byte
		for i, b := range allocMany(t, h, 64*mib/size, size) {
			if b[0] = 1; i%(2*mib/size) == 5 {
				kept = append(kept, b)
			} else {
				freed = append(freed, b)
			}
		}
		before := hugeFrames(t, kept)
		if before < len(kept)/2 {
			t.Skip("the kernel gave few huge pages, or does not say")
		}
		testutil.FreeAll(h, freed)
		h.Release()
		// The kernel passes over a page that it is busy with.
		require.LessOrEqual(t, hugeFrames(t, kept), before/4)
	}
}

func TestAPurgedZoneHasNoHugePagesUntilItIsEmpty(t *testing.T) {
	needHugePages(t)
	h := openHeap(t, heap.Config{ReleaseAfter: -1, HugePages: span.Always})
	b := testutil.MustAlloc(t, h, 20*mib, 0)
	require.Contains(t, mappingFlags(t, b), "hg")

	// The kernel would fill the hole again.
	b, _ = h.Resize(b, mib)
	h.Release()
	require.Contains(t, mappingFlags(t, b), "nh")
	h.Free(b)
	h.Release()
	require.Contains(t, mappingFlags(t, b), "hg")
}

func TestHugePagesEverywhereDoNotOutgrowTheAccounts(t *testing.T) {
	needHugePages(t)
	h := openHeap(t, heap.Config{ReleaseAfter: -1, HugePages: span.Always})
	hugePageAt := func(b []byte) []byte { return mem.Start(b).Block(2*mib, 2*mib) }
	for range 20 {
		sparse := testutil.MustAlloc(t, h, 16*kib, 2*mib)
		shrunk, _ := h.Resize(testutil.MustAlloc(t, h, 40*mib, 0), 16*kib)
		for _, b := range [][]byte{sparse, shrunk} {
			b[0] = 1
			require.Equal(t, os.Getpagesize(), resident(t, hugePageAt(b)))
		}
	}

	// The rest of this block's last huge page is resident without being dirty.
	h = openHeap(t, heap.Config{ReleaseAfter: -1, HugePages: span.Always})
	b := testutil.MustAlloc(t, h, 9*mib, 0)
	clear(b)
	h.Free(b)
	h.Release()
	require.Zero(t, resident(t, hugePageAt(b[8*mib:])))
}
