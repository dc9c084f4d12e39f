package profile

import (
	"fmt"
	"io"
	"math"
	"os"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
)

// below calls f with depth more frames on the stack.
//
//go:noinline
func below(depth int, f func()) {
	if depth == 0 {
		f()
		return
	}
	below(depth-1, f)
}

// branch calls f at a stack that is different for each path below 1<<bits.
//
//go:noinline
func branch(path, bits int, f func()) {
	switch {
	case bits == 0:
		f()
	case path&1 == 0:
		branch(path/2, bits-1, f)
	default:
		branch((path-1)/2, bits-1, f)
	}
}

func totals(t *Table) (sum estimates) {
	for _, s := range t.samples() {
		for i, v := range s.values {
			sum[i] += v
		}
	}
	return sum
}

// Sampling is random by design. Every tolerance here is over six standard errors.
func TestGapIsExponential(t *testing.T) {
	const rate, n = 4096, 200_000
	var sum, long float64
	least := int64(math.MaxInt64)
	for range n {
		gap := gap(rate)
		least = min(least, gap)
		sum += float64(gap)
		if gap > 2*rate {
			long++
		}
	}
	assert.EqualValues(t, 1, least)
	assert.InEpsilon(t, rate, sum/n, 0.02)
	assert.InEpsilon(t, math.Exp(-2), long/n, 0.05)
}

func TestExtremeRates(t *testing.T) {
	for range 1000 {
		require.EqualValues(t, 1, gap(1))
		require.Positive(t, gap(math.MaxInt64))
	}
}

// The watch shares the profile's countdown, and the rate changes half way.
func TestEstimatesAreUnbiased(t *testing.T) {
	const rate = 1024
	for _, watchGap := range []int64{0, 1, rate / 3, 8 * rate} {
		for _, size := range []int{16, 700, rate, 3 * rate, 1 << 20} {
			var s Sampler
			var left int64
			var later []Sample
			s.SetRate(rate)
			s.WatchGap.Store(watchGap)
			n := 50_000 * max(1, rate/size)
			for i := range n {
				if i == n/2 {
					s.SetRate(rate / 2)
				}
				if profiled, _ := s.Spend(&left, size); profiled {
					if sample := s.Table().Record(size); i%2 == 0 {
						later = append(later, sample)
					}
				}
			}
			for _, sample := range later {
				s.Table().Forget(sample, size)
			}
			blocks, bytes := float64(n), float64(n)*float64(size)
			for i, want := range []float64{blocks, bytes, blocks / 2, bytes / 2} {
				assert.InEpsilon(t, want, totals(s.Table())[i], 0.05, "%s at size %d, watching every %d", sampleTypes[i].name, size, watchGap)
			}
		}
	}
}

func TestSmallBlocksAmongLargeOnesAreWatched(t *testing.T) {
	var s Sampler
	var left int64
	var watched [2]int
	s.WatchGap.Store(1 << 20)
	for i := range 400_000 {
		profiled, picked := s.Spend(&left, []int{16, 64 << 10}[i%2])
		require.False(t, profiled)
		if picked {
			watched[i%2]++
		}
	}
	assert.Greater(t, watched[0], watched[1]/2)
	assert.InEpsilon(t, 200_000/16, watched[0]+watched[1], 0.2)
}

func inlined(t *Table) Sample { return t.Record(8) }

func TestStackStartsAtTheCaller(t *testing.T) {
	table := newTable(1)
	inlined(table)
	stack := table.samples()[0].stack
	assert.True(t, strings.HasSuffix(stack[0].Function, ".inlined"), stack[0].Function)
	assert.True(t, strings.HasSuffix(stack[1].Function, "."+t.Name()), stack[1].Function)
	assert.Equal(t, "testing.tRunner", stack[len(stack)-1].Function)
}

func TestOnlyTheRootPackageIsTrimmed(t *testing.T) {
	const root = "github.com/quarry-alloc/quarry"
	assert.True(t, allocates(runtime.Frame{Function: root + ".(*Heap).Alloc", File: "heap.go"}))
	assert.True(t, allocates(runtime.Frame{Function: root + "/internal/engine/heap.(*Heap).sample", File: "profile.go"}))
	assert.True(t, allocates(runtime.Frame{Function: root + "/internal/allocators/pool.(*chunks).add", File: "chunks.go"}))
	assert.True(t, allocates(runtime.Frame{Function: root + ".Make[...]", File: "typed.go"}))
	assert.False(t, allocates(runtime.Frame{Function: root + ".TestAlloc", File: "heap_test.go"}))
	assert.False(t, allocates(runtime.Frame{Function: root + "/container.NewMap[...]", File: "map.go"}))
}

func TestEachStackHasOneSite(t *testing.T) {
	const bits, workers = 10, 4
	table := newTable(1)
	var sites [workers][1 << bits]Sample
	var g errgroup.Group
	for w := range workers {
		g.Go(func() error {
			for path := range sites[w] {
				branch(path, bits, func() { sites[w][path] = table.Record(100) })
				table.Forget(sites[w][path], 100)
			}
			return table.Snapshot().Write(io.Discard)
		})
	}
	require.NoError(t, g.Wait())
	for w := range workers {
		assert.Equal(t, sites[0], sites[w])
	}
	samples := table.samples()
	require.Len(t, samples, 1<<bits)
	for _, s := range samples {
		require.Equal(t, estimates{workers, workers * 100, 0, 0}, s.values)
	}
}

func TestFullTableKeepsTotals(t *testing.T) {
	table := newTable(1)
	table.slots = table.slots[:16]
	var sites [256]Sample
	for path := range sites {
		branch(path, 8, func() { sites[path] = table.Record(10) })
		require.NotZero(t, sites[path])
	}
	for _, s := range sites[:56] {
		table.Forget(s, 10)
	}
	assert.Equal(t, estimates{256, 2560, 200, 2000}, totals(table))
	samples := table.samples()
	require.Len(t, samples, 17)
	assert.Equal(t, otherName, samples[16].stack[0].Function)
	assert.Zero(t, testing.AllocsPerRun(100, func() { table.Record(10) }))
}

func TestDeepStackIsCutAtTheRoot(t *testing.T) {
	table := newTable(1)
	for depth := range 10 {
		below(2*maxDepth+depth, func() { table.Record(1) })
	}
	samples := table.samples()
	require.Len(t, samples, 1)
	assert.Len(t, samples[0].stack, maxDepth)
}

func TestSteadyStateDoesNotAllocate(t *testing.T) {
	table := newTable(512 << 10)
	assert.Zero(t, testing.AllocsPerRun(1000, func() {
		gap(512 << 10)
		table.Forget(table.Record(64), 64)
	}))
	assert.Zero(t, totals(table)[3])
}

func TestWriteReportsTheWritersError(t *testing.T) {
	r, w := io.Pipe()
	r.CloseWithError(os.ErrClosed)
	assert.ErrorIs(t, newTable(1).Snapshot().Write(w), os.ErrClosed)
}

func BenchmarkSample(b *testing.B) {
	for _, depth := range []int{4, 32} {
		b.Run(fmt.Sprint("depth=", depth), func(b *testing.B) {
			table := newTable(512 << 10)
			below(depth, func() {
				for b.Loop() {
					gap(512 << 10)
					table.Forget(table.Record(512), 512)
				}
			})
		})
	}
}
