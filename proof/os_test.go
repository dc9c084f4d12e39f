//go:build quarryhooks && linux

package proof

import (
	"fmt"
	"runtime"
	"runtime/debug"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/heap"
	"github.com/quarry-alloc/quarry/internal/testutil"
	"github.com/quarry-alloc/quarry/proof/internal/sched"
)

// osWorkloads between them make every system call that the heap can. Each walks
// the heap after every step that may have met a failure.
var osWorkloads = []struct {
	name string
	do   func(w *world)
}{
	{"small", func(w *world) {
		a, b := w.alloc(64), w.allocZeroed(32*kib)
		w.walk()
		w.realloc(a, 5000)
		w.batch(3, wholeSlab)
		w.free(b)
		w.release()
		w.walk()
		w.allocZeroed(32 * kib)
	}},
	{"runs", func(w *world) {
		blocks := w.allocMany(3, 144*kib)
		a := w.alloc(shortRun)
		w.resize(a, longRun)
		w.walk()
		w.free(blocks[1])
		w.resize(a, 176*kib)
		w.release()
		w.walk()
		w.allocZeroed(144 * kib)
		w.allocZeroed(shortRun)
	}},
	{"regions", func(w *world) {
		w.alloc(shortRun)
		a := w.alloc(9 * mib)
		w.walk()
		w.alloc(shortRun)
		w.free(a)
		w.tick()
		w.tick()
	}},
	{"huge", func(w *world) {
		a := w.alloc(hugeSize)
		w.resize(a, hugeSize+4*mib)
		w.walk()
		w.resize(a, 176*kib) // so that a failed remap has little to copy
		w.realloc(a, 2*hugeSize)
		w.walk()
		w.resize(a, hugeSize)
		w.free(a)
		w.walk()
		w.free(w.alloc(hugeSize))
		w.release()
		w.walk()
		w.allocZeroed(hugeSize)
	}},
	{"aligned", func(w *world) {
		a := w.allocAligned(48*kib, 64*mib)
		w.resize(a, 16*kib)
		w.walk()
		w.free(a)
		w.tick()
		w.tick()
	}},
	{"hollow", func(w *world) {
		slabs := w.sparseSlabs(unevenBlock, 16, 2, 1)
		w.release()
		w.walk()
		w.relocate(slabs[1][0])
		w.allocZeroed(unevenBlock)
		w.walk()
		w.freeAll()
		w.release()
		w.walk()
		w.allocZeroed(160 * kib)
	}},
	{"zeroed", func(w *world) {
		w.free(w.alloc(longRun))
		w.allocZeroed(longRun)
	}},
	{"other-caches", func(w *world) {
		w.release()
		w.walk()
		w.tick()
		w.tick()
	}},
}

var osMachines = []struct {
	name string
	machine
}{
	{"native", machine{}},
	{"16KiB-pages", machine{pageSize: 16 * kib}},
	{"64KiB-pages", machine{pageSize: 64 * kib}},
	{"purge-keeps-contents", machine{purgeKeeps: true}},
	{"huge-pages", machine{hugePages: true}},
	{"limit", machine{limit: 3 * hugeSize}},
}

// TestFailingOS fails each system call in turn, once and from then on. The deep
// run fails every pair of them.
func TestFailingOS(t *testing.T) {
	if !inSchedulerProcess(t) {
		return
	}
	e := newExplorer(t)
	calls := []string{"map", "unmap", "commit", "purge", "remap", "advise", "barrier"}
	failures, ran := make(map[string]int), 0
	for _, m := range osMachines {
		for _, load := range osWorkloads {
			t.Run(m.name+"/"+load.name, func(t *testing.T) {
				ran++
				e.exhaust(t, m.run(func(w *world) {
					if load.name == "other-caches" {
						w.warm(2, 256*kib)
					}
					w.alone = true
					w.Concurrently(sched.Worker{Do: func() { load.do(w) }})
					for _, call := range calls {
						failures[call] += w.Failures(call)
					}
					w.pair(shortRun)()
				}), sched.Rules{FailOS: true, Bound: byDepth(1, 2)})
			})
		}
	}
	t.Logf("failures injected: %v", failures)
	for _, call := range calls {
		require.True(t, failures[call] > 0 || ran < len(osMachines)*len(osWorkloads), "no workload makes a %s call", call)
	}
}

// TestFailingOSAtTheLimit reuses pages that the OS will not take back.
func TestFailingOSAtTheLimit(t *testing.T) {
	if !inSchedulerProcess(t) {
		return
	}
	newExplorer(t).exhaust(t, machine{limit: 8 * mib}.run(func(w *world) {
		w.mayRefuse = false
		a := w.alloc(2 * mib)
		w.resize(a, 5*mib)
		w.free(a)
		w.Concurrently(sched.Worker{Do: func() { w.release(); w.alloc(6 * mib) }})
	}), sched.Rules{FailOS: true, Bound: 2})
}

// TestFailingOSWhileCarrying fails each call of a move that gives back the old block as it goes.
func TestFailingOSWhileCarrying(t *testing.T) {
	if !inSchedulerProcess(t) {
		return
	}
	e := newExplorer(t)
	for _, m := range []machine{{}, {purgeKeeps: true}, {pageSize: 64 * kib}} {
		m.limit, m.uncached = 4*mib, true
		e.exhaust(t, m.run(func(w *world) {
			w.alloc(36 * kib)
			a := w.alloc(2*mib + 256*kib)
			w.alloc(48 * kib) // in the way
			w.alone = true
			w.Concurrently(sched.Worker{Do: func() {
				w.realloc(a, 3*mib)
				w.walk()
				w.reallocAligned(a, 3*mib+256*kib, 64*mib)
				w.allocZeroed(256 * kib)
			}})
			if w.Failures("map")+w.Failures("commit")+w.Failures("purge") == 0 && len(a.bytes) != 3*mib+256*kib {
				w.Failf("the block has not grown, though the limit has room")
			}
		}), sched.Rules{FailOS: true, Bound: 1})
	}
}

// TestFailingOSBeforeCarrying has a block keep a tail that the OS would not take, and then be carried.
func TestFailingOSBeforeCarrying(t *testing.T) {
	if !inSchedulerProcess(t) {
		return
	}
	newExplorer(t).exhaust(t, machine{limit: 4 * mib, uncached: true}.run(func(w *world) {
		a := w.allocAligned(3*mib+512*kib, 4*mib)
		w.alone = true
		w.Concurrently(sched.Worker{Do: func() {
			w.resize(a, mib)
			old, stuck := a.start(), w.Failures("purge") > 0
			w.reallocAligned(a, mib, 1<<30)
			if idle := w.heap.Stats().Free; stuck && a.start() != old && w.Failures("unmap") == 0 && idle != 0 {
				w.Failf("%d bytes of a carried block are kept", idle)
			}
		}})
	}), sched.Rules{FailOS: true, Bound: 1})
}

// TestFailingOSWhileHollowing checks that what the OS would not take is offered again.
func TestFailingOSWhileHollowing(t *testing.T) {
	if !inSchedulerProcess(t) {
		return
	}
	newExplorer(t).exhaust(t, machine{uncached: true}.run(func(w *world) {
		w.sparseSlabs(evenBlock, 4, 1, 2)
		w.Concurrently(sched.Worker{Do: w.release})
		if w.release(); w.committed() != 3*evenBlock {
			w.Failf("%d bytes are committed for three blocks", w.committed())
		}
	}), sched.Rules{FailOS: true, Bound: 2})
}

// TestFailingOSAtTheEnds fails each call of NewHeap and Close.
func TestFailingOSAtTheEnds(t *testing.T) {
	if !inSchedulerProcess(t) {
		return
	}
	newExplorer(t).exhaust(t, machine{}.run(func(w *world) {
		w.allocMany(2, hugeSize)
		w.alloc(64)
		w.closed = true
		w.Concurrently(sched.Worker{Do: func() {
			if err := w.heap.Close(); (err != nil) != (w.Failures("unmap") > 0) || (err != nil) != (w.heap.Stats().Mapped > 0) {
				w.Failf("Close returned %v after %d failures, with %d bytes mapped", err, w.Failures("unmap"), w.heap.Stats().Mapped)
			}
			if h := new(heap.Heap); !w.refused(h.Init(heap.Config{})) {
				_ = h.Close() // its calls may be failed too
			}
		}})
	}), sched.Rules{FailOS: true, Bound: 2})
}

// TestFailingOSInRaces fails calls while workers race. It reaches what a loser
// does when it cannot give back its mapping, and the drain with no barrier.
func TestFailingOSInRaces(t *testing.T) {
	if !inSchedulerProcess(t) {
		return
	}
	var races []race
	for _, c := range allRaces() {
		switch c.name {
		case "first-region", "first-record", "first-use", "release-kept", "last-kept-slot", "release-cache", "sweeper":
			races = append(races, c)
		case "release-pages":
			c.long = true
			races = append(races, c)
		}
	}
	require.Len(t, races, 8)
	newExplorer(t).exhaustRaces(t, races, pass{"fail", 2, sched.Rules{FailOS: true, Bound: byDepth(2, 3)}})
}

// TestAddressSpaceLimit runs out of address space for real, under ulimit -v.
func TestAddressSpaceLimit(t *testing.T) {
	const limit = 3 << 30
	if build, _ := debug.ReadBuildInfo(); slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("the race detector needs terabytes of address space")
	}
	if !inChild(t, fmt.Sprint("ulimit -v ", int64(limit/kib))) {
		return
	}
	// Go's runtime dies if it cannot map memory, so give it no cause to try.
	runtime.GOMAXPROCS(1)
	runtime.GC()
	debug.SetGCPercent(-1)
	_ = unix.Prctl(unix.PR_SET_THP_DISABLE, 1, 0, 0, 0)

	h := new(heap.Heap)
	require.NoError(t, h.Init(heap.Config{ReleaseAfter: -1}))
	small, err := h.Alloc(1000, 0)
	require.NoError(t, err)
	testutil.Paint(small, 1)
	var first int
	// Huge blocks come first, since regions keep their address space until Close.
	for _, size := range []int{256 * mib, hugeSize, 8 * mib, mib, 128 * kib} {
		cushion, err := unix.Mmap(-1, 0, 16*mib, unix.PROT_NONE, unix.MAP_PRIVATE|unix.MAP_ANON)
		require.NoError(t, err)
		live := make([][]byte, 0, limit/128/kib)
		b, refusal := h.Alloc(size, 0)
		for ; refusal == nil; b, refusal = h.Alloc(size, 0) {
			b[0], live = byte(len(live)), append(live, b)
		}
		kept, reallocErr := h.Realloc(small, 1<<30, 0)
		require.NoError(t, unix.Munmap(cushion))

		require.ErrorIs(t, refusal, api.ErrOutOfMemory)
		require.ErrorIs(t, refusal, unix.ENOMEM)
		require.ErrorIs(t, reallocErr, api.ErrOutOfMemory)
		require.True(t, mem.Start(kept) == mem.Start(small) && testutil.Painted(small, 1))
		for i, b := range live {
			require.Equal(t, byte(i), b[0])
		}
		require.NoError(t, h.Verify(append(live, small), true, false))
		t.Logf("%d MiB in blocks of %d KiB, with %d MiB mapped", len(live)*size/mib, size/kib, h.Stats().Mapped/mib)
		if first == 0 {
			first = len(live) * size
		}
		require.Greater(t, len(live)*size, max(first*3/4, 512*mib), "what earlier sizes freed serves this one")
		h.FreeBatch(live)
	}
	h.Free(small)
	h.Release()
	require.NoError(t, h.Verify(nil, true, false))
	require.Zero(t, h.Stats().Committed)
	require.NoError(t, h.Close())
}
