package quarry_test

import (
	"math"
	"slices"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/api/apitest"
	"github.com/quarry-alloc/quarry/checked"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

// triple has a size that divides no block's.
type triple [3]byte

func TestNewZeroesAndFreeSetsNil(t *testing.T) {
	a := checked.ForTest(t, nil) // its Alloc gives junk
	p := quarry.New[[8]int64](a)
	assert.Zero(t, *p)
	assert.EqualValues(t, 64, a.Live()[0].Bytes)
	quarry.Free(a, &p)
	assert.Nil(t, p)
	quarry.Free(a, &p)
	quarry.Free[int](a, nil)
}

func TestMakeGivesTheWholeBlockZeroed(t *testing.T) {
	a := checked.ForTest(t, nil)
	for _, n := range []int{1, 5, 43, 1000, 100_000} {
		s := quarry.Make[triple](a, n)
		assert.Equal(t, n, len(s))
		assert.Equal(t, a.GoodSize(3*n, 0)/3, cap(s))
		assert.True(t, slices.Equal(make([]triple, cap(s)), s[:cap(s)]))
		s[:cap(s)][cap(s)-1] = triple{1, 2, 3}
		s = s[:0:0]
		quarry.FreeSlice(a, &s)
		assert.Nil(t, s)
		quarry.FreeSlice(a, &s)
	}
	quarry.FreeSlice[int](a, nil)
	assert.Nil(t, quarry.Make[int](apitest.NoAlloc(), 0))
}

func TestAlignedForms(t *testing.T) {
	a := checked.ForTest(t, nil)
	for _, align := range []int{1, 16, 64, quarry.PageSize(), 1 << 20} {
		want := uintptr(max(align, int(unsafe.Alignof(int64(0)))))
		p, s := quarry.NewAligned[int64](a, align), quarry.MakeAligned[int64](a, 3, align)
		assert.Zero(t, uintptr(mem.AddrOf(p))%want)
		assert.Zero(t, uintptr(mem.AddrOf(&s[0]))%want)
		require.NoError(t, quarry.ReallocAligned(a, &s, 1000, align))
		assert.Zero(t, uintptr(mem.AddrOf(&s[0]))%want)
		quarry.Free(a, &p)
		quarry.FreeSlice(a, &s)
	}
}

func TestZeroSizeTypesTakeNoMemory(t *testing.T) {
	type empty struct{ _ [0]*int }
	a := apitest.NoAlloc()
	p := quarry.New[empty](a)
	assert.NotNil(t, p)
	assert.NotNil(t, quarry.PtrOf(p).Get())
	quarry.Free(a, &p)
	assert.Nil(t, p)

	s := quarry.Make[empty](a, math.MaxInt)
	assert.Equal(t, math.MaxInt, len(quarry.SliceOf(s).Get()))
	_, err := quarry.TryAppend(a, s, empty{})
	assert.ErrorIs(t, err, quarry.ErrInvalidSize)
	require.NoError(t, quarry.Realloc(a, &s, 2))
	s, err = quarry.CloneSlice(a, quarry.Append(a, s, empty{}))
	require.NoError(t, err)
	assert.Len(t, s, 3)
	quarry.FreeSlice(a, &s)
	assert.Nil(t, s)
}

// errorOf drops the value from a pair of results.
func errorOf[T any](_ T, err error) error { return err }

func TestBadRequestsNeverReachTheAllocator(t *testing.T) {
	type event struct {
		ID   int
		When time.Time
	}
	a := apitest.NoAlloc()
	onGoHeap := make([]event, 1, 2)
	for want, errs := range map[error][]error{
		quarry.ErrInvalidSize: {
			errorOf(quarry.TryMake[int](a, -1)),
			errorOf(quarry.TryMake[struct{}](a, -1)),
			errorOf(quarry.TryMake[int64](a, math.MaxInt/8+1)),
			errorOf(quarry.TryMake[int64](a, math.MaxInt/4+2)), // wraps to 8 bytes
			quarry.Realloc(a, new([]int64), math.MaxInt/4+2),
			testutil.PanicOf(func() { quarry.Make[int](a, -1) }),
		},
		quarry.ErrInvalidAlign: {
			errorOf(quarry.TryNewAligned[int](a, 3)),
			errorOf(quarry.TryNewAligned[struct{}](a, 3)),
			errorOf(quarry.TryMakeAligned[int](a, 0, -8)),
			quarry.ReallocAligned(a, new([]int), 1, 24),
			testutil.PanicOf(func() { quarry.NewAligned[int](a, 3) }),
			testutil.PanicOf(func() { quarry.MakeAligned[int](a, 1, 3) }),
		},
		quarry.ErrGoPointers: {
			errorOf(quarry.TryNew[event](a)),
			errorOf(quarry.TryNewAligned[event](a, 64)),
			errorOf(quarry.TryMake[event](a, 0)),
			errorOf(quarry.TryAppend(a, onGoHeap, event{})),
			errorOf(quarry.CloneSlice(a, onGoHeap)),
			quarry.Realloc(a, &onGoHeap, 5),
			quarry.ReallocOrFree(a, &onGoHeap, 5),
			testutil.PanicOf(func() { quarry.New[event](a) }),
		},
	} {
		for i, err := range errs {
			assert.ErrorIs(t, err, want, "case %d", i)
			if want == quarry.ErrGoPointers { //nolint:errorlint // picks a row of the table
				assert.ErrorContains(t, err, ".When.loc", "case %d", i)
			}
		}
	}
}

func TestOutOfMemoryIsAnErrorOrAPanic(t *testing.T) {
	full := func() quarry.Allocator { return apitest.FailNth(apitest.NoAlloc(), 1) }
	for i, err := range []error{
		errorOf(quarry.TryNew[int](full())),
		errorOf(quarry.TryMake[int](full(), 1)),
		errorOf(quarry.CloneSlice(full(), []int{1})),
		errorOf(quarry.CloneString(full(), "x")),
		errorOf(quarry.CString(full(), "")),
		testutil.PanicOf(func() { quarry.New[int](full()) }),
		testutil.PanicOf(func() { quarry.Make[int](full(), 1) }),
		testutil.PanicOf(func() { quarry.Append(full(), nil, [100]byte{}) }),
	} {
		assert.ErrorIs(t, err, quarry.ErrOutOfMemory, "case %d", i)
	}
}

func TestCopies(t *testing.T) {
	a := checked.ForTest(t, nil)
	original := []int{1, 2, 3}
	s, err := quarry.CloneSlice(a, original)
	require.NoError(t, err)
	original[0] = 9
	assert.Equal(t, []int{1, 2, 3}, s)
	quarry.FreeSlice(a, &s)

	for _, want := range []string{"", "granite"} {
		text, err := quarry.CloneString(a, want)
		require.NoError(t, err)
		assert.Equal(t, want, text)
		assert.Len(t, a.Live(), min(len(want), 1))
		quarry.FreeString(a, &text)
		assert.Empty(t, text)

		fromString, err := quarry.CString(a, want)
		require.NoError(t, err)
		fromBytes, err := quarry.CString(a, []byte(want))
		require.NoError(t, err)
		assert.Equal(t, want+"\x00", string(fromString))
		assert.Equal(t, fromString, fromBytes)
		quarry.FreeSlice(a, &fromString)
		quarry.FreeSlice(a, &fromBytes)
	}
	quarry.FreeString(a, nil)
	assert.ErrorContains(t, errorOf(quarry.CString(a, "ab\x00c")), "NUL at byte 2")
}

func TestTypedHelpersMakeNoGoAllocation(t *testing.T) {
	if testutil.Asan {
		t.Skip("-asan moves locals to Go's heap")
	}
	if quarry.Default() == quarry.GoHeap() {
		t.Skip("the default allocator is Go's heap")
	}
	assert.Zero(t, testing.AllocsPerRun(1000, func() {
		p := quarry.New[cacheLine](nil)
		quarry.Free(nil, &p)
		s := quarry.Append(nil, quarry.Make[int](nil, 2), 1, 2, 3)
		_ = quarry.Realloc(nil, &s, 100)
		quarry.FreeSlice(nil, &s)
		text, _ := quarry.CloneString(nil, "granite")
		c, _ := quarry.CString(nil, text)
		quarry.FreeString(nil, &text)
		quarry.FreeSlice(nil, &c)
	}))
}
