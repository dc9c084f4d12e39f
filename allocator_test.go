package quarry_test

import (
	"errors"
	"fmt"
	"math"
	"math/bits"
	"runtime"
	"testing"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/api/apitest"
	"github.com/quarry-alloc/quarry/checked"
	"github.com/quarry-alloc/quarry/internal/mem"
	"github.com/quarry-alloc/quarry/internal/pages"
)

// panicOf returns the error that f panics with, or nil if it returns.
func panicOf(f func()) (err error) {
	defer func() {
		if p := recover(); p != nil {
			if err, _ = p.(error); err == nil {
				err = fmt.Errorf("not an error: %v", p)
			}
		}
	}()
	f()
	return nil
}

func TestHeapConforms(t *testing.T) {
	h, err := quarry.NewHeap(quarry.Config{})
	if errors.Is(err, errors.ErrUnsupported) {
		assert.Same(t, quarry.GoHeap(), quarry.Default())
		t.Skip(err)
	}
	require.NoError(t, err)
	assert.IsType(t, h, quarry.Default())
	apitest.Run(t, h)
	assert.Zero(t, h.Stats().InUse)
	assert.NoError(t, h.Close())
}

func TestGoHeapConforms(t *testing.T) { apitest.Run(t, quarry.GoHeap()) }

// Each of these would be fatal to make, and not a panic, on most machines.
func TestGoHeapRefusesMoreThanTheMachineHas(t *testing.T) {
	for _, size := range []int64{257 << 30, 1 << 40, 1 << 46} {
		if int64(int(size)) == size {
			_, err := quarry.GoHeap().Alloc(int(size), 0)
			assert.ErrorIs(t, err, quarry.ErrOutOfMemory)
		}
	}
}

func TestGoHeapPassesOnARefusalByTheOS(t *testing.T) {
	const size = min(200<<30, math.MaxInt)
	refusal := pages.Probe(size)
	if refusal == nil || bits.UintSize == 32 {
		t.Skip("the OS refuses no size that GoHeap would ask it for")
	}
	_, err := quarry.GoHeap().Alloc(size, 0)
	assert.ErrorIs(t, err, quarry.ErrOutOfMemory)
	assert.ErrorContains(t, err, refusal.Error())
}

func TestGoHeapSaysWhyAFreeIsInvalid(t *testing.T) {
	a := quarry.GoHeap()
	b := quarry.Make[byte](a, 64)
	assert.ErrorContains(t, panicOf(func() { a.Free(b[8:]) }), "interior: 8 bytes into a block of 64")
	a.Free(b)
	assert.ErrorContains(t, panicOf(func() { a.Free(b) }), "already free")
}

func TestGoHeapLetsGoOfFreedBlocks(t *testing.T) {
	b := quarry.Make[byte](quarry.GoHeap(), 1000)
	start, watch := mem.Start(b), weak.Make(&b[0])
	runtime.GC()
	require.NotNil(t, watch.Value(), "collected while it was live")
	quarry.GoHeap().Free(start.Block(1, 1))
	runtime.GC()
	assert.Nil(t, watch.Value())
}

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
