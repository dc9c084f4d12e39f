package watch_test

import (
	"bytes"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/testutil"
	"github.com/quarry-alloc/quarry/watch"
)

func inChild(t *testing.T, scenario func()) (string, error) {
	if emulated {
		t.Skip("the emulator cannot start a copy of the test")
	}
	return testutil.InChild(t, scenario)
}

// exchangeHandler returns the kernel's struct sigaction for SIGSEGV, and sets it unless set is nil.
func exchangeHandler(t *testing.T, set *[4]uint64) (old [4]uint64) {
	_, _, errno := unix.RawSyscall6(unix.SYS_RT_SIGACTION, uintptr(unix.SIGSEGV), uintptr(unsafe.Pointer(set)), uintptr(unsafe.Pointer(&old)), 8, 0, 0)
	require.Zero(t, errno)
	return old
}

func TestTheHandlerComesWithStartAndYieldsToAnother(t *testing.T) {
	out, err := inChild(t, func() {
		gos := exchangeHandler(t, nil)
		h := openHeap(t, quarry.Config{})
		h.Free(testutil.MustAlloc(t, h, 8, 0))
		require.Equal(t, gos, exchangeHandler(t, nil))

		w := trapping(t)
		before := w.sample(t, 8, 0)
		w.Free(before)
		require.NotEqual(t, gos, exchangeHandler(t, &gos))
		require.Eventually(t, func() bool { return !w.watcher.CatchesReads() }, time.Minute, time.Millisecond)
		after := w.sample(t, 8, 0)
		w.Free(after)
		poke(after, 0)
		assert.Empty(t, w.only(t).Access)
		peek(before, 0)
	})
	require.NoError(t, err, out)
}

func TestOtherFaultsAreGos(t *testing.T) {
	w := trapping(t)
	var none *int
	require.ErrorContains(t, testutil.PanicOf(func() { *none = 1 }), "nil pointer dereference")

	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	page := os.Getpagesize()
	mapped, err := unix.Mmap(-1, 0, page, unix.PROT_NONE, unix.MAP_PRIVATE|unix.MAP_ANON)
	require.NoError(t, err)
	guarded := [][]byte{mapped}
	if page <= 16<<10 { // a program may protect a block of its own, even one that is sampled
		guarded = append(guarded, w.sample(t, page, page))
		require.NoError(t, unix.Mprotect(guarded[1], unix.PROT_NONE))
	}
	for _, b := range guarded {
		for range 2 {
			var fault interface{ Addr() uintptr }
			require.ErrorAs(t, testutil.PanicOf(func() { peek(b, 9) }), &fault)
			require.EqualValues(t, mem.Start(b)+9, fault.Addr())
		}
		require.NoError(t, unix.Mprotect(b, unix.PROT_READ|unix.PROT_WRITE))
	}
	require.NoError(t, unix.Munmap(mapped))
	require.Empty(t, w.stop())
}

func TestAWildAccessStillEndsTheProgram(t *testing.T) {
	out, err := inChild(t, func() {
		watchHeap(t, watch.Start, openHeap(t, quarry.Config{}), everyBlock).sample(t, 8, 0)
		peek(mem.Addr(1<<30).Block(1, 1), 0)
	})
	require.Error(t, err)
	assert.Regexp(t, "unexpected fault address 0x40000000|AddressSanitizer", out)
}

func TestOSSignal(t *testing.T) {
	w, signals := trapping(t), make(chan os.Signal, 64)
	signal.Notify(signals)
	require.NoError(t, unix.Kill(os.Getpid(), unix.SIGUSR1))
	for <-signals != unix.SIGUSR1 {
	}
	signal.Reset()
	b := w.sample(t, 8, 0)
	w.Free(b)
	peek(b, 0)
	w.only(t)
}

func TestASystemCallFailsOnAFreedSample(t *testing.T) {
	w := trapping(t)
	b := w.sample(t, 4096, 0)
	w.Free(b)
	_, err := unix.Getcwd(b)
	require.ErrorIs(t, err, unix.EFAULT)
}

func TestStopAndCloseRaceWithFaults(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(4))
	for round := range 100 {
		w := trapping(t)
		var freed [16][]byte
		for i := range freed {
			freed[i] = w.sample(t, 100, 0)
		}
		testutil.FreeAll(w, freed[:])
		var group sync.WaitGroup
		for range 3 {
			group.Go(func() {
				for _, b := range freed {
					peek(b, 0)
				}
			})
		}
		if runtime.Gosched(); round%2 == 0 {
			w.watcher.Stop()
		} else {
			require.NoError(t, w.Close())
		}
		group.Wait()
		require.LessOrEqual(t, len(w.stop()), 1)
		require.LessOrEqual(t, w.Stats().Caught, int64(len(freed)))
	}
}

func TestMemoryAndMappingsAreBounded(t *testing.T) {
	if testing.CoverMode() != "" || testutil.Asan || atom.Racing {
		t.Skip("a tool has memory of its own")
	}
	out, err := inChild(t, func() {
		usage := func() (mappings int, resident int64) {
			maps, err := os.ReadFile("/proc/self/maps")
			require.NoError(t, err)
			statm, err := os.ReadFile("/proc/self/statm")
			require.NoError(t, err)
			pages, err := strconv.ParseInt(strings.Fields(string(statm))[1], 10, 64)
			require.NoError(t, err)
			return bytes.Count(maps, []byte("\n")), pages * int64(os.Getpagesize())
		}
		h, rng := openHeap(t, quarry.Config{ReleaseAfter: -1}), testutil.Rand(t)
		blocks := make([][]byte, 20_000)
		churn := func(doublings int) {
			for range 3 * len(blocks) {
				i := rng.IntN(len(blocks))
				h.Free(blocks[i])
				blocks[i], _ = h.Alloc(1+rng.IntN(16<<rng.IntN(doublings)), 0)
				clear(blocks[i])
			}
		}
		churn(13)
		mappings, resident := usage()
		committed := h.Stats().Committed
		watchHeap(t, watch.Start, h, everyBlock)
		for _, doublings := range []int{13, 4} {
			churn(doublings)
			nowMappings, nowResident := usage()
			assert.Less(t, nowMappings-mappings, 900)
			assert.Less(t, nowResident-resident-max(h.Stats().Committed-committed, 0), committed*3/100+16<<20)
		}
		assert.Greater(t, h.Stats().Watched, int64(1000))
	})
	require.NoError(t, err, out)
}
