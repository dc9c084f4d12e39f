package quarry_test

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/api/apitest"
	"github.com/quarry-alloc/quarry/checked"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

func TestTheDefaultIsAHeapWhereOneCanRun(t *testing.T) {
	assert.IsType(t, openHeap(t, quarry.Config{}), quarry.Default())
}

func TestGoHeapConforms(t *testing.T) { apitest.Run(t, quarry.GoHeap()) }

func TestSetDefault(t *testing.T) {
	builtIn := quarry.Default()
	a := checked.ForTest(t, nil)
	assert.Same(t, builtIn, quarry.SetDefault(a))
	defer quarry.SetDefault(builtIn)
	assert.Same(t, a, quarry.Default())

	p := quarry.New[int](nil)
	assert.Len(t, a.Live(), 1)
	quarry.Free(nil, &p)

	assert.Same(t, a, quarry.SetDefault(nil))
	assert.Same(t, builtIn, quarry.Default())
}

func TestDefaultIsSafeBesideSetDefault(t *testing.T) {
	builtIn, other := quarry.Default(), apitest.NoAlloc()
	var g errgroup.Group
	g.Go(func() error {
		for range 10_000 {
			quarry.SetDefault(quarry.SetDefault(other))
		}
		return nil
	})
	g.Go(func() error {
		for range 10_000 {
			if a := quarry.Default(); a != builtIn && a != other {
				return errors.New("the default is one that was never set")
			}
		}
		return nil
	})
	assert.NoError(t, g.Wait())
}

func fromFuncs(t *testing.T, f quarry.Funcs) quarry.Allocator {
	a, err := quarry.FromFuncs(f)
	require.NoError(t, err)
	return a
}

// pairOver is the least that a source can supply.
func pairOver(a quarry.Allocator) quarry.Funcs {
	return quarry.Funcs{Alloc: func(size int) ([]byte, error) { return a.Alloc(size, 0) }, Free: a.Free}
}

// allOver overrides everything.
func allOver(a quarry.Allocator) quarry.Funcs {
	f := pairOver(a)
	f.Realloc = func(b []byte, size int) ([]byte, error) { return a.Realloc(b, size, 0) }
	f.AllocZeroed = func(size int) ([]byte, error) { return a.AllocZeroed(size, 0) }
	f.AllocAligned, f.Resize = a.Alloc, a.Resize
	f.GoodSize = func(size int) int { return (size + 15) &^ 15 }
	return f
}

func TestFromFuncsConforms(t *testing.T) {
	for name, describe := range map[string]func(quarry.Allocator) quarry.Funcs{
		"AllocAndFree": pairOver,
		"Everything":   allOver,
		"ReallocAlone": func(a quarry.Allocator) quarry.Funcs { return quarry.Funcs{Realloc: allOver(a).Realloc} },
		"OddAddresses": func(quarry.Allocator) quarry.Funcs {
			odd := func(size int) ([]byte, error) { return make([]byte, size+1)[1:], nil }
			return quarry.Funcs{Alloc: odd, Free: func([]byte) {}, Align: 1}
		},
	} {
		t.Run(name, func(t *testing.T) {
			apitest.Run(t, fromFuncs(t, describe(checked.ForTest(t, nil, checked.Quarantine(0)))))
		})
	}
}

func TestFromFuncsPrefersEachOverride(t *testing.T) {
	var calls []string
	room := quarry.MakeAligned[byte](nil, 4096, 256)
	defer quarry.FreeSlice(nil, &room)
	serve := func(name string, size int) []byte {
		calls = append(calls, name)
		return room[:size]
	}
	a := fromFuncs(t, quarry.Funcs{
		Alloc:        func(size int) ([]byte, error) { return serve("Alloc", size), nil },
		AllocZeroed:  func(size int) ([]byte, error) { return serve("AllocZeroed", size), nil },
		AllocAligned: func(size, _ int) ([]byte, error) { return serve("AllocAligned", size), nil },
		Realloc:      func(_ []byte, size int) ([]byte, error) { return serve("Realloc", size), nil },
		Resize:       func(_ []byte, size int) ([]byte, bool) { return serve("Resize", size), size <= 500 },
		Free:         func(b []byte) { serve("Free", len(b)) },
		GoodSize:     func(size int) int { return (size + 99) / 100 * 100 },
		Align:        64,
	})
	b := quarry.MakeAligned[byte](a, 1, 64)
	assert.Equal(t, 100, cap(b))
	require.NoError(t, quarry.Realloc(a, &b, 500))
	require.NoError(t, quarry.Realloc(a, &b, 1000))
	a.Free(b)
	a.Free(quarry.MakeAligned[byte](a, 1, 256))
	require.NoError(t, errorOf(a.Alloc(1, 0)))
	assert.Equal(t, []string{"AllocZeroed", "Resize", "Resize", "Realloc", "Free", "AllocAligned", "Free", "Alloc"}, calls)
}

func TestFromFuncsRefusesAnIncompleteSource(t *testing.T) {
	f := pairOver(quarry.GoHeap())
	for _, incomplete := range []quarry.Funcs{{}, {Alloc: f.Alloc}, {Free: f.Free}} {
		assert.ErrorContains(t, errorOf(quarry.FromFuncs(incomplete)), "needs Alloc and Free, or Realloc")
	}
	f.Align = 12
	assert.ErrorIs(t, errorOf(quarry.FromFuncs(f)), quarry.ErrInvalidAlign)
}

func TestFromFuncsKeepsTheBlockWhenTheSourceRefuses(t *testing.T) {
	for _, describe := range []func(quarry.Allocator) quarry.Funcs{pairOver, allOver} {
		for _, n := range []int{1, 10_000} {
			a := fromFuncs(t, describe(apitest.FailNth(checked.ForTest(t, nil), 2)))
			s := quarry.Make[int](a, 1000)
			s[0] = 7
			if err := quarry.Realloc(a, &s, n); n == 1 {
				assert.NoError(t, err, "a block can always shrink where it is")
			} else {
				assert.ErrorIs(t, err, quarry.ErrOutOfMemory)
			}
			assert.Equal(t, 7, s[0])
			quarry.FreeSlice(a, &s)
		}
	}
}

// onlyNilIsNil is an allocator of somebody else's, which knows nothing of empty slices.
type onlyNilIsNil struct{ quarry.Allocator }

func (a onlyNilIsNil) Free(b []byte) {
	if b != nil && cap(b) == 0 {
		panic(quarry.ErrInvalidFree)
	}
	a.Allocator.Free(b)
}

func (a onlyNilIsNil) Realloc(b []byte, size, align int) ([]byte, error) {
	a.Free(b[:0:0])
	return a.Allocator.Realloc(b, size, align)
}

func TestAnEmptySliceThatNamesNoBlockIsNil(t *testing.T) {
	for name, a := range allAllocators(t) {
		t.Run(name, func(t *testing.T) {
			for _, size := range []int{16, 100 << 10} {
				live := testutil.MustAlloc(t, a, size, 0)
				for _, empty := range [][]byte{{}, []byte(""), make([]byte, 8)[:0:0], live[8:][:0:0]} {
					a.Free(empty)
					_, ok := a.Resize(empty, 1)
					require.False(t, ok)
					b, err := a.Realloc(empty, 10, 0)
					require.NoError(t, err)
					require.Len(t, b, 10)
					a.Free(b)
					b = quarry.Append(a, empty, 1)
					require.Equal(t, []byte{1}, b)
					a.Free(b)
				}
				a.Free(live[:0:0]) // this one does name a block
				require.ErrorIs(t, testutil.PanicOf(func() { a.Free(live[:0]) }), quarry.ErrInvalidFree)
			}
		})
	}
	foreign, empty := onlyNilIsNil{checked.ForTest(t, nil)}, []int{}
	s := quarry.Append(foreign, empty, 1)
	quarry.FreeSlice(foreign, &s)
	quarry.FreeSlice(foreign, &empty)
	require.Nil(t, empty)
}

func TestFreeingWhatAppendReturnedSuggestsTheCause(t *testing.T) {
	for name, a := range allAllocators(t) {
		b := testutil.MustAlloc(t, a, 16, 0)
		err := testutil.PanicOf(func() { a.Free(append(b, make([]byte, 100)...)) })
		require.ErrorIs(t, err, quarry.ErrInvalidFree, name)
		require.ErrorContains(t, err, "built-in append", name)
		a.Free(b)
	}
}
