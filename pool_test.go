package quarry_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/api/apitest"
	"github.com/quarry-alloc/quarry/checked"
	"github.com/quarry-alloc/quarry/internal/testblock"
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
		require.ErrorIs(t, testblock.PanicOf(func() { p.Free(b) }), quarry.ErrInvalidFree)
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
	assert.ErrorContains(t, testblock.PanicOf(func() { p.Defer(nil) }), "nil function")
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
