//go:build amd64 || arm64

package heap_test

import (
	"cmp"
	"fmt"
	"os"
	"runtime"
	"testing"
	"testing/synctest"
	"time"
	"unsafe"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/engine/heap"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

// alone runs a scenario that changes the process in one of its own.
func alone(t *testing.T, scenario func()) {
	if os.Getenv("QUARRY_EMULATED") != "" {
		t.Skip("an emulator keeps filters and limits for itself")
	}
	out, err := testutil.InChild(t, scenario)
	require.NoError(t, err, out)
}

// forbid has every thread's use of a system call end in an action.
func forbid(t *testing.T, call, action uint32) {
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS}, // the call's number
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: call, Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: action},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ALLOW},
	}
	program := &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	require.NoError(t, unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0))
	_, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, unix.SECCOMP_FILTER_FLAG_TSYNC, uintptr(unsafe.Pointer(program)))
	require.Zero(t, errno)
}

// systemd's SystemCallFilter=@system-service kills a process that calls mincore.
func TestNothingAsksWhatIsResident(t *testing.T) {
	alone(t, func() {
		forbid(t, unix.SYS_MINCORE, unix.SECCOMP_RET_KILL_PROCESS)
		h := openHeap(t, heap.Config{})
		for _, size := range []int{2 * mib, 24 * mib, 40 * mib} {
			h.Free(testutil.MustAlloc(t, h, size, 0))
			b, err := h.AllocZeroed(size, 0)
			require.NoError(t, err)
			testutil.MustAlloc(t, h, mib, 0) // in the way
			_, err = h.Realloc(b, 2*size, 0)
			require.NoError(t, err)
		}
	})
}

func TestIdleMemoryGoesBackUnderAFilterOfMembarrier(t *testing.T) {
	alone(t, func() {
		forbid(t, unix.SYS_MEMBARRIER, unix.SECCOMP_RET_ERRNO|uint32(unix.ENOSYS))
		synctest.Test(t, func(t *testing.T) {
			h, rng := openHeap(t, heap.Config{ReleaseAfter: time.Second}), testutil.Rand(t)
			blocks := make([][]byte, 500_000)
			for i := range blocks {
				blocks[i] = testutil.MustAlloc(t, h, 16+rng.IntN(65), 0)
			}
			thin(h, rng, blocks, 0)
			require.NotZero(t, h.Stats().Cached)
			time.Sleep(3 * time.Second)
			require.Zero(t, h.Stats().Committed)
			require.False(t, h.HasTimer())
		})
	})
}

func TestABlockThatCannotBeRemappedIsCopied(t *testing.T) {
	for _, limit := range []int64{0, 100 * mib} {
		h := openHeap(t, heap.Config{Limit: limit, ReleaseAfter: -1})
		b := testutil.MustAlloc(t, h, 40*mib, 0)
		h.FreeBatch(allocMany(t, h, int(cmp.Or(limit/4/mib, 200)), mib))
		testutil.Paint(b, 3)
		require.NoError(t, unix.Madvise(b, unix.MADV_DONTDUMP)) // which splits the mapping
		released := h.Stats().Released
		b, err := h.Realloc(b, 80*mib, 0)
		require.NoError(t, err)
		require.True(t, testutil.Painted(b[:40*mib], 3))
		if limit == 0 { // any block that takes a heap past its peak displaces idle pages
			require.LessOrEqual(t, h.Stats().Released-released, int64(len(b)+4*mib))
		}
		checkHeap(t, h, [][]byte{b})
	}
}

func TestALockedBlockIsIntactWhenItCannotBeCarried(t *testing.T) {
	h := openHeap(t, heap.Config{Limit: 8 * mib, ReleaseAfter: -1})
	b, next := testutil.MustAlloc(t, h, 4*mib, 0), testutil.MustAlloc(t, h, 64*kib, 0)
	if err := unix.Mlock(b[3*mib:][:os.Getpagesize()]); err != nil || os.Getenv("QUARRY_EMULATED") != "" {
		t.Skip("cannot lock memory here")
	}
	testutil.Paint(b, 5)
	same, err := h.Realloc(b, 6*mib, 0)
	require.True(t, heap.IsLimit(err), "%v", err)
	require.True(t, testutil.Painted(same, 5))
	checkHeap(t, h, [][]byte{same, next})
}

func TestSpareAddressSpaceIsASmallPartOfWhatIsLeft(t *testing.T) {
	if atom.Racing || testutil.Asan {
		t.Skip("a sanitizer maps as it goes")
	}
	const left = 1152 * mib
	alone(t, func() {
		for resource, column := range map[int]int{unix.RLIMIT_AS: 0, unix.RLIMIT_DATA: 5} {
			for _, c := range []struct{ size, total int }{{64 * kib, 520 * mib}, {mib, 270 * mib}, {9 * mib, 900 * mib}, {896 * mib, 896 * mib}} {
				text, err := os.ReadFile("/proc/self/statm")
				require.NoError(t, err)
				var pages [6]uint64
				_, err = fmt.Sscan(string(text), &pages[0], &pages[1], &pages[2], &pages[3], &pages[4], &pages[5])
				require.NoError(t, err)
				var old unix.Rlimit
				require.NoError(t, unix.Getrlimit(resource, &old))
				require.NoError(t, unix.Setrlimit(resource, &unix.Rlimit{Cur: pages[column]*uint64(os.Getpagesize()) + left, Max: old.Max}))

				h := openHeap(t, heap.Config{ReleaseAfter: -1})
				allocMany(t, h, c.total/c.size, c.size)
				stats := h.Stats()
				t.Logf("%+v: %d MiB mapped", c, stats.Mapped/mib)
				require.Less(t, stats.Mapped-stats.Committed, (left-stats.Committed)/4+stats.Committed/8, "%+v", c)
				require.NoError(t, h.Close())
				require.NoError(t, unix.Setrlimit(resource, &old))
			}
		}
	})
}
