package adapter_test

import (
	"bytes"
	"math"
	"net/http/httputil"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/adapter"
	"github.com/quarry-alloc/quarry/api/apitest"
	"github.com/quarry-alloc/quarry/checked"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

var _ httputil.BufferPool = (*adapter.BufferPool)(nil)

func panicOf(f func()) (err error) {
	defer func() { err, _ = recover().(error) }()
	f()
	return nil
}

// The checked allocator fills new memory with junk, so a missed zeroing shows.
func TestArrowBuffersAgainstAModel(t *testing.T) {
	r := testutil.Rand(t)
	m := adapter.NewArrow(checked.ForTest(t, nil))
	var b, model []byte
	for range 2000 {
		size := r.IntN(1 << r.IntN(19))
		switch r.IntN(8) {
		case 0:
			m.Free(b)
			b, model = m.Allocate(size), nil
		case 1: // bytes between len and cap are not contents
			n := r.IntN(len(b) + 1)
			b, model = b[:n], model[:n]
			fallthrough
		default:
			b = m.Reallocate(size, b)
		}
		model = append(model, make([]byte, size)...)[:size]

		require.NotNil(t, b)
		require.Equal(t, size, cap(b))
		require.Zero(t, mem.Start(b)%64)
		require.True(t, bytes.Equal(model, b), "contents at size %d", size)
		copy(b, bytes.Repeat([]byte{byte(1 + r.IntN(255))}, size))
		copy(model, b)
	}
	m.Free(b)
}

func TestArrowEmptyBuffersCostNothing(t *testing.T) {
	m := adapter.NewArrow(apitest.NoAlloc())
	for _, b := range [][]byte{nil, {}, m.Allocate(0)} {
		assert.Equal(t, []byte{}, m.Reallocate(0, b))
		assert.NotPanics(t, func() { m.Free(b) })
	}
}

func TestArrowFailureKeepsTheBuffer(t *testing.T) {
	m := adapter.NewArrow(checked.ForTest(t, nil))
	b := m.Allocate(4)
	copy(b, "kept")
	for size, want := range map[int]error{-1: quarry.ErrInvalidSize, math.MaxInt: quarry.ErrOutOfMemory} {
		assert.ErrorIs(t, panicOf(func() { m.Allocate(size) }), want)
		assert.ErrorIs(t, panicOf(func() { m.Reallocate(size, b) }), want)
	}
	assert.Equal(t, "kept", string(b))
	m.Free(b)
}

func TestAdaptersKeepTheDefaultTheyStartedWith(t *testing.T) {
	a := checked.ForTest(t, nil)
	previous := quarry.SetDefault(a)
	m, pool := adapter.NewArrow(nil), adapter.NewBufferPool(nil, 0)
	quarry.SetDefault(previous)

	column, buffer := m.Allocate(10), pool.Get()
	assert.Len(t, a.Live(), 2)
	m.Free(column)
	pool.Put(buffer)
}

func TestBufferPoolSizes(t *testing.T) {
	for size, want := range map[int]int{0: 32 << 10, 1: 1, 5000: 5000} {
		pool := adapter.NewBufferPool(checked.ForTest(t, nil), size)
		b := pool.Get()
		assert.Len(t, b, want)
		pool.Put(b[:0])
	}
	assert.ErrorIs(t, panicOf(func() { adapter.NewBufferPool(nil, -1) }), quarry.ErrInvalidSize)
}

func TestBufferPoolRefusal(t *testing.T) {
	pool := adapter.NewBufferPool(apitest.FailNth(checked.ForTest(t, nil), 1), 0)
	b := pool.Get()
	assert.Nil(t, b)
	pool.Put(b)
}
