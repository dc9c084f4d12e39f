package workload

import (
	"bytes"
	"errors"
	"fmt"
	"math/bits"
	"path/filepath"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/bench/internal/alloc"
	"github.com/quarry-alloc/quarry/bench/internal/trace"
)

const dirt = 0xdd

var errRefused = errors.New("refused")

// ledger is a heap that hands out dirty blocks and records their fates.
type ledger struct {
	t        *testing.T
	failFrom int // refuse allocations from this one on, if above 0

	mu                   sync.Mutex
	owners               map[*byte]*instance
	allocs, foreignFrees int
	least, most          int // sizes
	peakBlocks           int
	instances, ended     int
	dirty                int // bytes that were freed without being written
}

func (l *ledger) open() (alloc.Heap, error) {
	l.owners = map[*byte]*instance{}
	return alloc.Heap{Worker: func() (alloc.Allocator, func()) {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.instances++
		return &instance{ledger: l}, func() {
			l.mu.Lock()
			defer l.mu.Unlock()
			l.ended++
		}
	}}, nil
}

type instance struct{ *ledger }

func (in *instance) Alloc(size, _ int) ([]byte, error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.allocs++; in.failFrom > 0 && in.allocs >= in.failFrom {
		return nil, errRefused
	}
	b := bytes.Repeat([]byte{dirt}, size)[:size:size]
	in.owners[&b[0]] = in
	if in.least == 0 || size < in.least {
		in.least = size
	}
	in.most, in.peakBlocks = max(in.most, size), max(in.peakBlocks, len(in.owners))
	return b, nil
}

func (in *instance) AllocZeroed(size, align int) ([]byte, error) { return in.Alloc(size, align) }

func (in *instance) Realloc(b []byte, size, align int) ([]byte, error) {
	return alloc.Move(in, b, size, align)
}

func (in *instance) Free(b []byte) {
	in.mu.Lock()
	defer in.mu.Unlock()
	owner := in.owners[&b[0]]
	assert.NotNil(in.t, owner, "freed a block that is not live")
	if owner != in {
		in.foreignFrees++
	}
	in.dirty += bytes.Count(b, []byte{dirt})
	delete(in.owners, &b[0])
}

// small returns the named workload, shrunk to suit a test.
func small(t *testing.T, name string) (w Workload) {
	for _, w = range All() {
		if w.Name == name {
			break
		}
	}
	switch w.Pattern {
	case Large:
		w.Min, w.Max = 5000, 25000
	case Mixed, Sparse, Remake, Shrink, Aligned, Survivors:
		w.Live, w.Min, w.Max, w.Stride = 20, 1, 8<<10, min(w.Stride, 10)
	case Bursty, Growing:
		w.Live, w.Stride, w.Bursts, w.Pause = 64, 16, 6, time.Millisecond
	case Handlers, Pipeline:
		w.Live, w.Stride, w.Min, w.Max = 4, 16, 1<<10, 16<<10
	case Grow:
		w.Min, w.Max = 1<<10, 3<<18
	case Replay:
		w.Trace = filepath.Join(t.TempDir(), "trace")
		require.NoError(t, (&trace.Trace{Slots: 2, PeakLive: 7000, Ops: []trace.Op{
			{Kind: trace.Alloc, Size: 100}, {Kind: trace.AllocZeroed, Slot: 1, Size: 2000},
			{Kind: trace.Realloc, Size: 5000}, {Kind: trace.Realloc, Size: 10}, {Kind: trace.Realloc, Size: 50}, {Kind: trace.Free},
		}}).Save(w.Trace))
	default:
		w.Live, w.Stride = min(w.Live, 64), 16
	}
	return w
}

func audit(t *testing.T, w Workload, threads int) (*ledger, Result) {
	l := &ledger{t: t}
	result, err := w.Run(l.open, threads, time.Millisecond)
	require.NoError(t, err)
	return l, result
}

func TestEveryWorkloadFreesWhatItAllocates(t *testing.T) {
	for _, w := range All() {
		for threads := 1; threads <= 3; threads++ {
			t.Run(fmt.Sprint(w.Name, threads), func(t *testing.T) {
				w := small(t, w.Name)
				l, result := audit(t, w, threads)
				require.Empty(t, l.owners)
				require.Equal(t, l.instances, l.ended)
				require.Positive(t, result.Ops)
				if w.Pattern != Replay {
					require.GreaterOrEqual(t, int64(l.allocs), result.Ops, "counted work that was not done")
					require.GreaterOrEqual(t, l.least, w.Min)
					require.LessOrEqual(t, l.most, w.Max+w.Max/4)
				}
			})
		}
	}
}

func TestARefusalEndsEveryWorkload(t *testing.T) {
	for _, w := range All() {
		for _, threads := range []int{1, 4} {
			l := &ledger{t: t, failFrom: 2}
			_, err := small(t, w.Name).Run(l.open, threads, time.Minute)
			require.ErrorIs(t, err, errRefused, w.Name)
		}
	}
}

func TestOpsAreThoseOfTheTimedPart(t *testing.T) {
	for _, name := range []string{"pair", "churn", "buffers", "handoff", "server", "large"} {
		// With no time, the warm-up and the timed part do a stride each.
		w, l := small(t, name), &ledger{t: t}
		result, err := w.Run(l.open, 1, 0)
		require.NoError(t, err)
		require.EqualValues(t, w.Stride, result.Ops, name)
		if w.Pattern != Handoff {
			require.Equal(t, w.Live+2*w.Stride, l.allocs, name)
			require.Equal(t, max(w.Live, 2), l.peakBlocks, name)
		}
	}
}

func TestAServiceSpreadsItsSizesOverTheDoublings(t *testing.T) {
	s, counts := liveSet{x: seed(0), least: 16, sizes: 1024 - 16 + 1}, map[int]int{}
	for range 6000 {
		b, err := s.written(&instance{&ledger{owners: map[*byte]*instance{}}})
		require.NoError(t, err)
		counts[bits.Len(uint(len(b)))]++
	}
	require.InDeltaMapValues(t, map[int]int{5: 1000, 6: 1000, 7: 1000, 8: 1000, 9: 1000, 10: 1000}, counts, 100)
}

func TestFootprintsKnowWhatIsLive(t *testing.T) {
	for name, want := range map[string]int64{"table": 20 * 10 * 4096, "remake": 20 << 13, "aligned": 20 << 13, "shrink": 20} {
		_, result := audit(t, small(t, name), 1)
		require.Equal(t, want, result.Live, name)
	}
	w := small(t, "survivors-5k")
	w.Live, w.Max = 5000, 100
	_, result := audit(t, w, 1)
	require.InEpsilon(t, 500*100, result.Live, 0.15)
}

func TestBuffersAreWritten(t *testing.T) {
	w := small(t, "buffers")
	w.Live, w.Min, w.Max = 1, 5*4096, 5*4096
	l, _ := audit(t, w, 1)
	require.Equal(t, l.allocs*(w.Max-5)+4, l.dirty, "five bytes of each block, and one of the first")
}

func TestHandoffFreesOnAnotherWorker(t *testing.T) {
	l, _ := audit(t, small(t, "handoff"), 2)
	require.Equal(t, l.allocs, l.foreignFrees)
}

func TestServerStartsAGoroutineEachStride(t *testing.T) {
	w := small(t, "server")
	l, result := audit(t, w, 2)
	require.Greater(t, l.instances, int(result.Ops)/w.Stride)
}

func TestReplayAndGrowWriteEveryByte(t *testing.T) {
	l, result := audit(t, small(t, "replay"), 2)
	require.EqualValues(t, 12, result.Ops)
	require.Zero(t, l.dirty)

	w := small(t, "grow")
	a, _ := must(t, l.open).Worker()
	b, err := appendChunks(a, bytes.Repeat([]byte{1}, w.Min), 100)
	require.NoError(t, err)
	require.Equal(t, bytes.Repeat([]byte{1}, 100*w.Min), b)
}

func must(t *testing.T, open alloc.Opener) alloc.Heap {
	heap, err := open()
	require.NoError(t, err)
	return heap
}

func TestRandomCoversSlotsAndSizesEvenly(t *testing.T) {
	const n, draws = 985, 985 * 1000
	var slots, sizes [n]int
	x := seed(0)
	for range draws {
		x = x.next()
		slots[x.slot(n)]++
		sizes[x.size(16, n)-16]++
	}
	for i := range n {
		require.InDelta(t, 1000, slots[i], 150)
		require.InDelta(t, 1000, sizes[i], 150)
	}
}

func TestBurstsAreTimedWithoutTheirPauses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { // in which only the pauses take time
		w, start := small(t, "bursts"), time.Now()
		l, result := audit(t, w, 2)
		require.Equal(t, 8*w.Pause, time.Since(start))
		require.Equal(t, w.Live+8*w.Stride, l.allocs)
		require.EqualValues(t, 6*w.Stride, result.Ops)
		require.Zero(t, result.Elapsed)
	})
}

func TestATailIsByNearestRank(t *testing.T) {
	var times timings
	for i := range time.Duration(2000) {
		times = append(times, 2000-i)
	}
	require.Equal(t, Tail{1000, 1980, 1998, 2000}, times.tail())
	require.Equal(t, Tail{7, 7, 7, 7}, timings{7}.tail())
}
