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
	table := New(rate)
	var sum, long float64
	least := int64(math.MaxInt64)
	for range n {
		gap := table.Gap()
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
		require.EqualValues(t, 1, (&Table{rate: 1}).Gap())
		require.Positive(t, (&Table{rate: math.MaxInt64}).Gap())
	}
	assert.Panics(t, func() { New(0) })
}

func TestEstimatesAreUnbiased(t *testing.T) {
	const rate = 1024
	for _, size := range []int{16, 700, rate, 3 * rate, 1 << 20} {
		table := New(rate)
		n := 50_000 * max(1, rate/size)
		left := table.Gap()
		for i := range n {
			if left -= int64(size); left <= 0 {
				left = table.Gap()
				if s := table.Record(size); i%2 == 0 {
					table.Forget(s, size)
				}
			}
		}
		blocks, bytes := float64(n), float64(n)*float64(size)
		for i, want := range []float64{blocks, bytes, blocks / 2, bytes / 2} {
			assert.InEpsilon(t, want, totals(table)[i], 0.05, "%s at size %d", sampleTypes[i].name, size)
		}
	}
}

func inlined(t *Table) Site { return t.Record(8) }

func TestStackStartsAtTheCaller(t *testing.T) {
	table := New(1)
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
	table := New(1)
	var sites [workers][1 << bits]Site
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
	table := New(1)
	table.slots = table.slots[:16]
	var sites [256]Site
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
	table := New(1)
	for depth := range 10 {
		below(2*maxDepth+depth, func() { table.Record(1) })
	}
	samples := table.samples()
	require.Len(t, samples, 1)
	assert.Len(t, samples[0].stack, maxDepth)
}

func TestSteadyStateDoesNotAllocate(t *testing.T) {
	table := New(512 << 10)
	assert.Zero(t, testing.AllocsPerRun(1000, func() {
		table.Gap()
		table.Forget(table.Record(64), 64)
	}))
	assert.Zero(t, totals(table)[3])
}

func TestWriteReportsTheWritersError(t *testing.T) {
	r, w := io.Pipe()
	r.CloseWithError(os.ErrClosed)
	assert.ErrorIs(t, New(1).Snapshot().Write(w), os.ErrClosed)
}

func BenchmarkSample(b *testing.B) {
	for _, depth := range []int{4, 32} {
		b.Run(fmt.Sprint("depth=", depth), func(b *testing.B) {
			table := New(512 << 10)
			below(depth, func() {
				for b.Loop() {
					table.Gap()
					table.Forget(table.Record(512), 512)
				}
			})
		})
	}
}
