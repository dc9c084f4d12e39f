package derived

import (
	"math"
	"math/bits"
	"runtime"
	"testing"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/misuse/protect"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

// Each of these would be fatal to make, and not a panic, on most machines.
func TestGoHeapRefusesMoreThanTheMachineHas(t *testing.T) {
	for _, size := range []int64{257 << 30, 1 << 40, 1 << 46} {
		if int64(int(size)) == size {
			_, err := OverGoHeap().Alloc(int(size), 0)
			assert.ErrorIs(t, err, api.ErrOutOfMemory)
		}
	}
}

func TestGoHeapPassesOnARefusalByTheOS(t *testing.T) {
	const size = min(200<<30, math.MaxInt)
	refusal := protect.Probe(size)
	if refusal == nil || bits.UintSize == 32 {
		t.Skip("the OS refuses no size that GoHeap would ask it for")
	}
	_, err := OverGoHeap().Alloc(size, 0)
	assert.ErrorIs(t, err, api.ErrOutOfMemory)
	assert.ErrorContains(t, err, refusal.Error())
}

func TestGoHeapSaysWhyAFreeIsInvalid(t *testing.T) {
	a := OverGoHeap()
	b, err := a.Alloc(64, 0)
	require.NoError(t, err)
	assert.ErrorContains(t, testutil.PanicOf(func() { a.Free(b[8:]) }), "interior: 8 bytes into a block of 64")
	a.Free(b)
	assert.ErrorContains(t, testutil.PanicOf(func() { a.Free(b) }), "already free")
}

func TestGoHeapLetsGoOfFreedBlocks(t *testing.T) {
	a := OverGoHeap()
	b, err := a.Alloc(1000, 0)
	require.NoError(t, err)
	start, watch := mem.Start(b), weak.Make(&b[0])
	runtime.GC()
	require.NotNil(t, watch.Value(), "collected while it was live")
	a.Free(start.Block(1, 1))
	runtime.GC()
	assert.Nil(t, watch.Value())
	runtime.KeepAlive(a)
}
