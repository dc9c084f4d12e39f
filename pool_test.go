package quarry_test

import (
	"reflect"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/api/apitest"
	"github.com/quarry-alloc/quarry/checked"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

func poolForTest(t *testing.T, parent quarry.Allocator) *quarry.Pool {
	p := quarry.NewPool(parent)
	t.Cleanup(func() { assert.NoError(t, p.Close()) })
	return p
}

func TestPoolConforms(t *testing.T) {
	apitest.Run(t, poolForTest(t, checked.ForTest(t, nil)), apitest.SingleGoroutine)
}

func TestPoolOverAPoolConforms(t *testing.T) {
	var outer quarry.Pool
	t.Cleanup(func() { assert.NoError(t, outer.Close()) })
	apitest.Run(t, poolForTest(t, &outer), apitest.SingleGoroutine)
}

func TestPoolResetFreesEverything(t *testing.T) {
	parent := checked.ForTest(t, nil)
	p := poolForTest(t, parent)
	var blocks [][]byte
	for size := 1; size < 50_000; size += 250 {
		blocks = append(blocks, quarry.Make[byte](p, size), quarry.MakeAligned[byte](p, 10, 512))
	}
	p.Reset()
	kept := parent.Live()
	require.Len(t, kept, 1)
	assert.Equal(t, 1, kept[0].Blocks)
	assert.LessOrEqual(t, kept[0].Bytes, int64(1<<20))
	for _, b := range blocks {
		require.ErrorIs(t, testutil.PanicOf(func() { p.Free(b) }), quarry.ErrInvalidFree)
	}
}

func TestPoolInSteadyStateAsksNobodyForMemory(t *testing.T) {
	parent := apitest.FailNth(quarry.Default(), 10)
	p := poolForTest(t, parent)
	request := func() {
		for range 1000 {
			quarry.New[[64]byte](p)
		}
		p.Defer(func() {})
		p.Reset()
	}
	request()
	request()
	assert.Zero(t, testing.AllocsPerRun(100, request))
	assert.False(t, parent.Failed())
}

func TestPoolDestructors(t *testing.T) {
	parent := checked.ForTest(t, nil)
	p := quarry.NewPool(parent)
	var order []int
	add := func(n int) {
		s := quarry.Make[int](p, 10_000) // the parent's own, and poisoned once free
		s[0] = n
		p.Defer(func() { order = append(order, s[0]) })
	}
	add(1)
	p.Defer(func() { add(2) })
	add(3)
	p.Reset()
	p.Reset()
	assert.Equal(t, []int{3, 2, 1}, order)

	order = nil
	add(4)
	quarry.New[int](p)
	p.Defer(func() { panic("destructor") })
	add(5)
	assert.PanicsWithValue(t, "destructor", func() { _ = p.Close() })
	assert.Empty(t, parent.Live())
	p.Defer(func() { order = append(order, 6) })
	assert.Equal(t, []int{5, 4, 6}, order)
	assert.ErrorContains(t, testutil.PanicOf(func() { p.Defer(nil) }), "nil function")
}

func TestClosedPool(t *testing.T) {
	p := quarry.NewPool(checked.ForTest(t, nil))
	b := quarry.Make[byte](p, 10)
	require.NoError(t, p.Close())
	require.NoError(t, p.Close())
	p.Reset()
	p.Free(b)
	_, ok := p.Resize(b, 5)
	assert.False(t, ok)
	for _, size := range []int{10, 1 << 20} {
		assert.ErrorIs(t, errorOf(p.Alloc(size, 0)), quarry.ErrClosed)
		assert.ErrorIs(t, errorOf(p.AllocZeroed(size, 0)), quarry.ErrClosed)
		assert.ErrorIs(t, errorOf(p.Realloc(b, size, 0)), quarry.ErrClosed)
	}
	assert.NoError(t, new(quarry.Pool).Close())
}

func TestPoolSurvivesEachRefusal(t *testing.T) {
	for n := 1; ; n++ {
		parent := apitest.FailNth(checked.ForTest(t, nil), n)
		p := quarry.NewPool(parent)
		var s []int
		refusals := 0
		for size := 1; size < 50_000; size *= 3 {
			for quarry.Realloc(p, &s, size) != nil {
				refusals++
			}
			s[size-1] = size
		}
		for size := 1; size <= len(s); size *= 3 {
			require.Equal(t, size, s[size-1])
		}
		require.NoError(t, p.Close())
		if !parent.Failed() {
			require.Greater(t, n, 3)
			return
		}
		require.Equal(t, 1, refusals)
	}
}

func TestZeroPoolAsTheDefault(t *testing.T) {
	var p quarry.Pool
	defer quarry.SetDefault(quarry.SetDefault(&p))
	defer p.Close()
	require.Zero(t, *quarry.New[int](nil))
}

func TestAParentRefusesThePoolsBlocks(t *testing.T) {
	for name, parent := range allAllocators(t) {
		t.Run(name, func(t *testing.T) {
			p := poolForTest(t, parent)
			for _, c := range []struct{ size, align int }{{1, 0}, {32<<10 + 1, 0}, {64 << 10, 0}, {10, 512}, {4096, 4096}, {3 << 20, 1 << 20}, {33 << 20, 0}} {
				b := testutil.MustAlloc(t, p, c.size, c.align)
				for _, size := range []int{2 * c.size, 40 << 10, 5} {
					for _, misuse := range []func(){func() { parent.Free(b) }, func() { _, _ = parent.Realloc(b, 1, 0) }} {
						require.ErrorIs(t, testutil.PanicOf(misuse), quarry.ErrInvalidFree, "%v", c)
					}
					var err error
					b, err = p.Realloc(b, min(size, 34<<20), c.align)
					require.NoError(t, err)
				}
			}
		})
	}
}

func TestADroppedPoolGivesItsMemoryBack(t *testing.T) {
	h := openHeap(t, quarry.Config{})
	kept := quarry.Make[byte](quarry.NewPool(h), 100)
	reused := quarry.NewPool(h)
	quarry.New[int](reused)
	reused.Reset()
	keptToo := quarry.Make[byte](reused, 100)
	testutil.Paint(kept, 1)
	testutil.Paint(keptToo, 2)
	held := h.Stats().InUse
	for i := range 100 {
		p := quarry.NewPool(h)
		var blocks [][]byte
		for range 1 + i {
			blocks = append(blocks, quarry.Make[byte](p, 1000))
		}
		if i%2 == 0 {
			p.Reset()
		} else {
			testutil.FreeAll(p, blocks)
		}
	}
	for deadline := time.Now().Add(time.Minute); h.Stats().InUse > held && time.Now().Before(deadline); {
		runtime.GC()
	}
	runtime.GC()
	require.Equal(t, held, h.Stats().InUse, "the two pools with a live block keep theirs")
	require.True(t, testutil.Painted(kept, 1) && testutil.Painted(keptToo, 2))
}

func TestAPoolMayBeMovedUntilItIsUsed(t *testing.T) {
	copyOf := func(p *quarry.Pool) *quarry.Pool {
		copied := new(quarry.Pool)
		reflect.ValueOf(copied).Elem().Set(reflect.ValueOf(p).Elem())
		return copied
	}
	for _, use := range []func(*quarry.Pool){
		func(p *quarry.Pool) { quarry.New[int](p) },
		func(p *quarry.Pool) { quarry.Make[byte](p, 1<<20) },
		func(p *quarry.Pool) { p.Defer(func() {}) },
	} {
		p := copyOf(quarry.NewPool(checked.ForTest(t, nil)))
		use(p)
		c := copyOf(p)
		for _, call := range []func(){
			func() { use(c) }, c.Reset, func() { _ = c.Close() }, func() { c.Free(nil) }, func() { c.Resize(nil, 1) },
		} {
			require.ErrorContains(t, testutil.PanicOf(call), "copied")
		}
		require.NoError(t, p.Close())
	}
}

func TestAPoolOutlivesItsParentsMemory(t *testing.T) {
	outer := poolForTest(t, checked.ForTest(t, nil))
	inner := poolForTest(t, poolForTest(t, outer))
	quarry.Make[byte](inner, 1<<20)
	quarry.Make[byte](inner, 10)
	outer.Reset()
	others := quarry.Make[byte](outer, 4000)
	testutil.Paint(others, 1)
	quarry.Make[byte](inner, 1000)
	require.True(t, testutil.Painted(others, 1))

	h := openHeap(t, quarry.Config{})
	p := poolForTest(t, h)
	b := quarry.Make[byte](p, 10)
	require.NoError(t, h.Close())
	p.Free(b)
	p.Free(b)
	require.ErrorIs(t, errorOf(p.Alloc(10, 0)), quarry.ErrClosed)
}

func TestAPoolOverAZeroPoolKeepsItsBlocks(t *testing.T) {
	var zero quarry.Pool
	defer zero.Close()
	p := quarry.NewPool(&zero)
	b := quarry.Make[byte](p, 16)
	p.Defer(func() { p.Free(b) })
	require.NotPanics(t, p.Reset)
}

// meddling calls a function in the middle of each allocation.
type meddling struct {
	quarry.Allocator
	during func()
}

func (m *meddling) Alloc(size, align int) ([]byte, error) {
	m.during()
	return m.Allocator.Alloc(size, align)
}

func TestAPoolNoticesAnOverlappingCall(t *testing.T) {
	parent := &meddling{Allocator: quarry.Default()}
	p := poolForTest(t, parent)
	var err error
	parent.during = func() { err = testutil.PanicOf(func() { quarry.New[int](p) }) }
	quarry.New[int](p)
	require.ErrorContains(t, err, "concurrent writes")
}

func TestAHeapMayCloseWhileDroppedPoolsAreCollected(t *testing.T) {
	for range 20 {
		h := openHeap(t, quarry.Config{})
		a := checked.New(h)
		for range 8 {
			p := quarry.NewPool(a)
			for range 40 {
				testutil.MustAlloc(t, p, 32<<10, 0)
			}
			p.Reset()
		}
		runtime.GC()
		require.NoError(t, h.Close())
	}
}
