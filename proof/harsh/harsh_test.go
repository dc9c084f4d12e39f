package harsh

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"runtime"
	"runtime/pprof"
	"runtime/trace"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/engine/heap"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

func TestTheExpectedPathIsInUse(t *testing.T) {
	want, err := strconv.ParseBool(os.Getenv("QUARRY_EXPECT_ASSEMBLY"))
	if err != nil {
		t.Skip("QUARRY_EXPECT_ASSEMBLY is not set to true or false")
	}
	require.Equal(t, want, heap.InAssembly())
}

func openHeap(t *testing.T) *quarry.Heap {
	h, err := quarry.NewHeap(quarry.Config{ReleaseAfter: 2 * time.Millisecond})
	if errors.Is(err, errors.ErrUnsupported) {
		t.Skip("no heap on this platform")
	}
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, h.Close()) })
	return h
}

// Few sizes, so that the workers meet in the same bins and stacks.
var sizes = []int{16, 64, 64, 200, 1500, 9000, 20_000, 70_000}

// worker keeps some blocks, each with a stamp at both ends that no other has.
type worker struct {
	heap   *quarry.Heap
	rng    *rand.Rand
	blocks [32][]byte
	stamps [32]uint64
}

func (w *worker) round() error {
	for range 500 {
		i := w.rng.IntN(len(w.blocks))
		if b := w.blocks[i]; b != nil && ends(b) != [2]uint64{w.stamps[i], w.stamps[i]} {
			return fmt.Errorf("a block of %d bytes has %#x, and not its stamp %#x", len(b), ends(b), w.stamps[i])
		}
		w.heap.Free(w.blocks[i])
		stamp, alloc := w.rng.Uint64(), w.heap.Alloc
		if stamp%4 == 0 {
			alloc = w.heap.AllocZeroed
		}
		b, err := alloc(sizes[w.rng.IntN(len(sizes))], 0)
		if err != nil {
			return err
		}
		if stamp%4 == 0 && ends(b) != [2]uint64{} {
			return fmt.Errorf("a zeroed block of %d bytes has %#x", len(b), ends(b))
		}
		binary.NativeEndian.PutUint64(b, stamp)
		binary.NativeEndian.PutUint64(b[len(b)-8:], stamp)
		w.blocks[i], w.stamps[i] = b, stamp
	}
	return nil
}

func ends(b []byte) [2]uint64 {
	return [2]uint64{binary.NativeEndian.Uint64(b), binary.NativeEndian.Uint64(b[len(b)-8:])}
}

// endure has workers go on, each round by way of through, until meddle has run some times.
func endure(t *testing.T, meddle func(*quarry.Heap, *rand.Rand), through func(round func() error) error) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
	h, rng := openHeap(t), testutil.Rand(t)
	var stop atomic.Bool
	var group errgroup.Group
	for range 4 {
		w := &worker{heap: h, rng: rand.New(rand.NewPCG(rng.Uint64(), 0))}
		group.Go(func() (err error) {
			for rounds := 0; err == nil && (rounds < 100 || !stop.Load()); rounds++ {
				if err = through(w.round); rounds%8 == 0 {
					runtime.Gosched()
				}
			}
			if err == nil {
				h.FreeBatch(w.blocks[:])
			}
			return err
		})
	}
	for range 60 {
		meddle(h, rng)
		runtime.Gosched()
	}
	stop.Store(true)
	require.NoError(t, group.Wait())
	h.Release()
	require.Zero(t, h.Stats().InUse)
	require.Zero(t, h.Stats().Committed)
}

func directly(round func() error) error { return round() }

var meddlers = map[string]func(*quarry.Heap, *rand.Rand){
	"collections": func(*quarry.Heap, *rand.Rand) { runtime.GC() },
	"GOMAXPROCS":  func(_ *quarry.Heap, rng *rand.Rand) { runtime.GOMAXPROCS(1 + rng.IntN(4)) },
	"drains":      func(h *quarry.Heap, _ *rand.Rand) { h.Release() },
	"tracebacks":  func(*quarry.Heap, *rand.Rand) { runtime.Stack(make([]byte, 64<<10), true) },
}

func everything(h *quarry.Heap, rng *rand.Rand) {
	for _, meddle := range meddlers {
		meddle(h, rng)
	}
}

func TestEachKindOfMeddling(t *testing.T) {
	for name, meddle := range meddlers {
		t.Run(name, func(t *testing.T) { endure(t, meddle, directly) })
	}
}

func TestProfilingAndTracing(t *testing.T) {
	if pprof.StartCPUProfile(io.Discard) == nil { // or go test is profiling already
		defer pprof.StopCPUProfile()
	}
	if trace.Start(io.Discard) == nil {
		defer trace.Stop()
	}
	endure(t, everything, directly)
}

// A miss jumps to Go with no frame of its own, which must grow the stack like any call.
func TestEveryDepthOfAFreshStack(t *testing.T) { endure(t, everything, atEveryDepth()) }

func atEveryDepth() func(round func() error) error {
	var below func(depth int, round func() error) error
	below = func(depth int, round func() error) error {
		if depth == 0 {
			return round()
		}
		return errors.Join(below(depth-1, round))
	}
	var depth atomic.Int64
	return func(round func() error) error {
		done := make(chan error)
		go func() { done <- below(int(depth.Add(1)%150), round) }()
		return <-done
	}
}

// Close unmaps the caches and the blocks, so a routine that outlasted it would fault.
func TestCloseOutlastsEveryCall(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(3))
	for range 100 {
		h := openHeap(t)
		var group errgroup.Group
		warm := make(chan bool, 2)
		for range cap(warm) {
			group.Go(func() error {
				for i := 0; ; i++ {
					b, err := h.AllocZeroed(sizes[i%len(sizes)], 0)
					c, _ := h.Alloc(len(b), 0)
					if h.Free(b); i == 200 || err != nil && i < 200 {
						warm <- true
					}
					if h.Free(c); err != nil {
						return err
					}
				}
			})
		}
		for range cap(warm) {
			<-warm
		}
		require.NoError(t, h.Close())
		require.ErrorIs(t, group.Wait(), quarry.ErrClosed)
	}
}

func TestANilHeapPanicsAndAZeroOneIsClosed(t *testing.T) {
	var none *quarry.Heap
	require.Panics(t, func() { _, _ = none.Alloc(8, 0) })
	require.Panics(t, func() { none.Free(nil) })
	require.Panics(t, func() { quarry.New[int](none) })
	_, err := new(quarry.Heap).AllocZeroed(8, 0)
	require.ErrorIs(t, err, quarry.ErrClosed)
}
