package checked_test

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/api/apitest"
	"github.com/quarry-alloc/quarry/checked"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// recorder is a checked allocator that keeps its reports.
type recorder struct {
	*checked.Allocator
	reports []*checked.Report
}

func record(t *testing.T, options ...checked.Option) *recorder {
	r := new(recorder)
	keep := checked.OnReport(func(report *checked.Report) { r.reports = append(r.reports, report) })
	r.Allocator = checked.ForTest(t, nil, append(options, keep)...)
	t.Cleanup(func() { assert.Empty(t, r.reports, "unexpected reports") })
	return r
}

// take returns the one report made since the last call.
func (r *recorder) take(t *testing.T, kind checked.Kind, op string) *checked.Report {
	t.Helper()
	require.Len(t, r.reports, 1)
	report := r.reports[0]
	r.reports = nil
	assert.Equal(t, kind, report.Kind)
	assert.Equal(t, op, report.Op)
	return report
}

// These give each stack a name to be recognised by.
func allocateHere(a quarry.Allocator, size int) []byte { return quarry.Make[byte](a, size) }
func freeHere(a quarry.Allocator, b []byte)            { a.Free(b) }
func misuseHere(f func())                              { f() }

func assertStacks(t *testing.T, r *checked.Report, wasFreed bool) {
	t.Helper()
	assert.Contains(t, r.Allocated.String(), "allocateHere")
	assert.Contains(t, r.Call.String(), "misuseHere")
	assert.Equal(t, wasFreed, strings.Contains(r.Freed.String(), "freeHere"))
	for _, stack := range []checked.Stack{r.Allocated, r.Freed, r.Call} {
		assert.Contains(t, r.Error(), stack.String())
		assert.NotRegexp(t, `^\t\S*quarry/checked\.`, stack.String())
	}
	assert.Contains(t, r.Error(), fmt.Sprintf("%d bytes", r.Size))
}

// pastCap returns the byte n beyond the last of b's cap.
func pastCap(b []byte, n int) *byte { return mem.At[byte](mem.Start(b).Add(cap(b) + n)) }

// blockCalls are the methods that take a block.
var blockCalls = map[string]func(quarry.Allocator, []byte){
	"Free":    func(a quarry.Allocator, b []byte) { a.Free(b) },
	"Resize":  func(a quarry.Allocator, b []byte) { a.Resize(b, 100) },
	"Realloc": func(a quarry.Allocator, b []byte) { _, _ = a.Realloc(b, 100, 0) },
}

func TestInvalidBlocks(t *testing.T) {
	for op, call := range blockCalls {
		t.Run(op, func(t *testing.T) {
			a := record(t)
			b := allocateHere(a, 100)

			misuseHere(func() { call(a, make([]byte, 100)) })
			r := a.take(t, checked.UnknownBlock, op)
			assert.ErrorContains(t, r, "foreign")
			assert.Contains(t, r.Call.String(), "misuseHere")

			misuseHere(func() { call(a, b[10:]) })
			r = a.take(t, checked.UnknownBlock, op)
			assert.ErrorContains(t, r, "interior, at byte 10")
			assertStacks(t, r, false)

			freeHere(a, b)
			other := allocateHere(a, 100) // the parent would reuse b's address
			misuseHere(func() { call(a, b) })
			r = a.take(t, checked.DoubleFree, op)
			assert.ErrorIs(t, r, quarry.ErrInvalidFree)
			assert.Equal(t, 100, r.Size)
			assertStacks(t, r, true)
			a.Free(other)
		})
	}
}

func TestReallocReturnsAReportThatDidNotPanic(t *testing.T) {
	a, foreign := record(t), make([]byte, 10)
	b, err := a.Realloc(foreign, 100, 0)
	assert.Same(t, a.take(t, checked.UnknownBlock, "Realloc"), err)
	assert.Same(t, &foreign[0], &b[0])
}

func TestOverrun(t *testing.T) {
	for op, call := range blockCalls {
		for _, beyond := range []int{0, 63} {
			a := record(t)
			b := allocateHere(a, 100)
			*pastCap(b, -1) = 1
			a.Check()
			*pastCap(b, beyond) = 1
			misuseHere(func() { call(a, b) })
			r := a.take(t, checked.Overrun, op)
			assert.Equal(t, []int{100, cap(b), cap(b) + beyond}, []int{r.Size, r.Cap, r.Offset})
			assert.NotErrorIs(t, r, quarry.ErrInvalidFree)
			assertStacks(t, r, false)
			if op != "Free" {
				a.Free(b)
			}
		}
	}
}

func TestWriteAfterFree(t *testing.T) {
	for op, find := range map[string]func(*recorder){
		"Check": func(a *recorder) { a.Check() },
		"Flush": func(a *recorder) { a.Flush() },
		"Free":  func(a *recorder) { a.Free(quarry.Make[byte](a, 1000)) },
	} {
		a := record(t, checked.Quarantine(1000))
		b := allocateHere(a, 100)
		freeHere(a, b)
		assert.EqualValues(t, 0xDD, b[0])
		b[42], b[50] = 0, 0
		misuseHere(func() { find(a) })
		r := a.take(t, checked.UseAfterFree, op)
		assert.Equal(t, 42, r.Offset)
		assertStacks(t, r, true)
	}
}

func TestWriteThroughASliceThatReallocMoved(t *testing.T) {
	a := record(t)
	stale := allocateHere(a, 100)
	moved, err := a.Realloc(stale, 1000, 0)
	require.NoError(t, err)
	stale[0] = 1
	a.Check()
	assert.Contains(t, a.take(t, checked.UseAfterFree, "Check").Freed.String(), t.Name())
	a.Free(moved)
}

func TestAllocGivesJunk(t *testing.T) {
	a := checked.ForTest(t, quarry.GoHeap())
	b, err := a.Alloc(3, 0)
	require.NoError(t, err)
	assert.Equal(t, []byte{0xCD, 0xCD, 0xCD}, b)
	a.Free(b)
}

func TestReportsPanicByDefaultAndLoseNothing(t *testing.T) {
	a := checked.New(checked.ForTest(t, nil), checked.Option{}, checked.OnReport(nil), checked.ReportTo(nil))
	b := allocateHere(a, 100)
	*pastCap(b, 0) = 1
	defer func() {
		r, ok := recover().(*checked.Report)
		require.True(t, ok)
		assert.Equal(t, checked.Overrun, r.Kind)
		a.Flush() // the parent now sees no leak
	}()
	a.Free(b)
}

func TestReportTo(t *testing.T) {
	var log strings.Builder
	a := checked.ForTest(t, nil, checked.ReportTo(&log))
	b := allocateHere(a, 100)
	a.Free(b)
	a.Free(b)
	assert.Regexp(t, `(?s)^checked: double free in Free: .*100 bytes.*found at:.*freed at:.*allocated at:.*\n$`, log.String())
}

func TestOneOfTwoRacingFreesIsReported(t *testing.T) {
	const rounds = 500
	var reports atomic.Int64
	a := checked.ForTest(t, nil, checked.OnReport(func(r *checked.Report) {
		assert.Equal(t, checked.DoubleFree, r.Kind)
		reports.Add(1)
	}))
	for range rounds {
		b := allocateHere(a, 100)
		var wg sync.WaitGroup
		wg.Go(func() { a.Free(b) })
		wg.Go(func() { a.Free(b) })
		wg.Wait()
	}
	assert.EqualValues(t, rounds, reports.Load())
}

func TestInspectionBesideOtherCalls(t *testing.T) {
	for _, parent := range []quarry.Allocator{quarry.GoHeap(), nil} {
		a := checked.ForTest(t, parent, checked.Quarantine(10_000))
		var wg sync.WaitGroup
		for range 3 {
			wg.Go(func() {
				for size := 1; size < 1000; size++ {
					a.Free(quarry.Append(a, allocateHere(a, size), 1, 2, 3))
				}
			})
		}
		for i := range 300 {
			a.Check()
			assert.LessOrEqual(t, len(a.Live()), 6)
			if i%20 == 0 {
				a.Flush()
			}
		}
		wg.Wait()
	}
}

func TestQuarantineIsBounded(t *testing.T) {
	parent := checked.ForTest(t, nil)
	held := func() (bytes int64) {
		for _, site := range parent.Live() {
			bytes += site.Bytes
		}
		return bytes
	}
	a := checked.New(parent, checked.Quarantine(10_000))
	for range 100 {
		a.Free(allocateHere(a, 500))
	}
	assert.InDelta(t, 9500, held(), 500)
	a.Free(allocateHere(a, 50_000))
	assert.Greater(t, held(), int64(50_000), "the newest block stays")
	a.Flush()
	assert.Zero(t, held())
}

func TestARefusalEmptiesTheQuarantineAndIsPassedOn(t *testing.T) {
	parent := checked.ForTest(t, nil)
	a := checked.New(apitest.FailNth(parent, 2))
	a.Free(allocateHere(a, 100))
	_, err := a.Alloc(100, 0)
	assert.ErrorIs(t, err, quarry.ErrOutOfMemory)
	assert.Empty(t, parent.Live())
}
