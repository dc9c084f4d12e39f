package quarry_test

import (
	"bytes"
	"fmt"
	"math"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/api/apitest"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

func TestHeapMeetsTheInterfaceContract(t *testing.T) {
	for name, config := range map[string]quarry.Config{
		"default":    {},
		"limited":    {Limit: 1 << 30},
		"huge pages": {HugePages: quarry.HugePagesAlways},
		"sampling":   {ProfileRate: 4 * kib},
	} {
		t.Run(name, func(t *testing.T) {
			h := openHeap(t, config)
			apitest.Run(t, h)
			requireEmpty(t, h)
		})
	}
}

func TestNewHeapNamesABadSetting(t *testing.T) {
	openHeap(t, quarry.Config{})
	_, err := quarry.NewHeap(quarry.Config{Limit: -1})
	require.ErrorContains(t, err, "Config.Limit")
	_, err = quarry.NewHeap(quarry.Config{ProfileRate: -1})
	require.ErrorContains(t, err, "Config.ProfileRate")
	_, err = quarry.NewHeap(quarry.Config{HugePages: 3})
	require.ErrorContains(t, err, "Config.HugePages")
}

func TestGoodSizeWastesLittleAtEverySize(t *testing.T) {
	h, rng := openHeap(t, quarry.Config{}), testutil.Rand(t)
	check := func(size int) {
		good := h.GoodSize(size, 0)
		if good < size || good-size > max(15, size/8) || h.GoodSize(good, 0) != good || h.GoodSize(size-1, 0) > good {
			t.Fatalf("GoodSize(%d) = %d", size, good)
		}
	}
	for size := 1; size <= mib; size++ {
		check(size)
	}
	for range 100_000 {
		check(1 + rng.IntN(math.MaxInt>>rng.IntN(24)))
		check(1 + rng.IntN(math.MaxInt)>>rng.IntN(48))
	}
	check(math.MaxInt)
}

func TestHugeRequestsDoNotWrap(t *testing.T) {
	h := openHeap(t, quarry.Config{})
	for _, blockSize := range testutil.TierSizes {
		b := testutil.MustAlloc(t, h, blockSize, 0)
		testutil.Paint(b, 7)
		// The last two are 2³² pages, and a little more.
		for _, size := range []int{math.MaxInt, math.MaxInt - 7, math.MaxInt - 16*kib, math.MaxInt/2 + 1, math.MaxInt>>17 + 1, math.MaxInt>>17 + 65} {
			for _, align := range []int{0, 4 * kib, 1 << 30} {
				_, err := h.Alloc(size, align)
				require.ErrorIs(t, err, quarry.ErrOutOfMemory, "size %d", size)
				same, err := h.Realloc(b, size, align)
				require.ErrorIs(t, err, quarry.ErrOutOfMemory, "size %d", size)
				require.Equal(t, mem.Start(b), mem.Start(same))
			}
			_, ok := h.Resize(b, size)
			require.False(t, ok)
		}
		require.True(t, testutil.Painted(b, 7))
		h.Free(b)
	}
	requireEmpty(t, h)
}

func TestAlignmentAtAndAroundItsOwnSize(t *testing.T) {
	h := openHeap(t, quarry.Config{})
	for shift := range 31 {
		align := 1 << shift
		var blocks [][]byte
		for _, size := range []int{1, align - 1, align, align + 1, align / 2 * 3} {
			if size == 0 || size > 64*mib {
				continue
			}
			for range 2 {
				b := testutil.MustAlloc(t, h, size, align)
				require.Zero(t, int(mem.Start(b))%align, "size %d, align %d", size, align)
				require.Equal(t, h.GoodSize(size, align), cap(b))
				b = b[:cap(b)]
				b[0], b[len(b)-1] = byte(len(blocks)), byte(len(blocks))
				blocks = append(blocks, b)
			}
		}
		for i, b := range blocks {
			require.Equal(t, [2]byte{byte(i), byte(i)}, [2]byte{b[0], b[len(b)-1]}, "a cap reaches into another block")
		}
		testutil.FreeAll(h, blocks)
	}
	requireEmpty(t, h)
}

func TestAllocZeroedAfterDirtyUse(t *testing.T) {
	h := openHeap(t, quarry.Config{})
	for _, size := range testutil.TierSizes {
		for round := range 4 {
			b, err := h.AllocZeroed(size, 0)
			require.NoError(t, err)
			b = b[:cap(b)]
			require.Equal(t, len(b), bytes.Count(b, []byte{0}), "size %d, round %d", size, round)
			testutil.Paint(b, 1)
			b[len(b)-1] = 1
			if round == 1 {
				b, _ = h.Resize(b, size/2+1)
			}
			h.Free(b)
			if round == 2 {
				h.Release()
			}
		}
	}
}

func TestInvalidFreesAreRefusedAndHarmless(t *testing.T) {
	for _, rate := range []int{0, 1} {
		for _, size := range testutil.TierSizes {
			t.Run(fmt.Sprintf("rate=%d/size=%d", rate, size), func(t *testing.T) {
				h, other := openHeap(t, quarry.Config{ProfileRate: rate}), openHeap(t, quarry.Config{})
				live, freed := testutil.MustAlloc(t, h, size, 0), testutil.MustAlloc(t, h, size, 0)
				live = live[:cap(live)]
				testutil.Paint(live, 3)
				h.Free(freed)
				refuses := func(b []byte, why string) {
					t.Helper()
					for _, call := range []func(){
						func() { h.Free(b) },
						func() { h.Resize(b, 1) },
						func() { h.Relocate(b) },
						func() { _, _ = h.Realloc(b, 2*size, 0) },
						func() { _, _ = h.Realloc(b, 0, 0) },
					} {
						err := testutil.PanicOf(call)
						require.ErrorIs(t, err, quarry.ErrInvalidFree)
						require.ErrorContains(t, err, why)
					}
				}
				refuses(live[1:], "interior")
				refuses(live[8:], "interior")
				refuses(live[len(live)/2:], "interior")
				refuses(live[len(live)-1:], "interior")
				refuses(append(live, 0), "foreign")
				refuses(make([]byte, 0, 8), "foreign")
				refuses(testutil.MustAlloc(t, other, size, 0), "foreign")
				refuses(freed, "already free")
				refuses(freed[:0:0], "already free")
				h.FreeBatch([][]byte{{}})
				h.Relocate([]byte{})
				h.Release() // now it is on a free list, or its pages are gone
				refuses(freed, "already free")

				require.True(t, testutil.Painted(live, 3))
				require.EqualValues(t, len(live), h.Stats().InUse)
				h.Free(live[:1:1])
				requireEmpty(t, h)
			})
		}
	}
}

// A block's old contents may include the mark that another block had here.
func TestUnwrittenBlocksAreNotTakenForFree(t *testing.T) {
	h, rng := openHeap(t, quarry.Config{ReleaseAfter: -1}), testutil.Rand(t)
	for range 200 {
		size := 1 + rng.IntN(mib>>rng.IntN(16))
		var blocks [][]byte
		for range min(2*mib/size, 500) {
			b, _ := h.Resize(testutil.MustAlloc(t, h, size, 0), size/2+1)
			blocks = append(blocks, b)
		}
		require.NotPanics(t, func() { testutil.FreeAll(h, blocks) })
	}
	requireEmpty(t, h)
}

// A program may copy out a block that it has not written, and so the marks that
// free blocks once had there. Later it may put them back at the same addresses.
func TestStaleMarksAreOnlyData(t *testing.T) {
	for _, size := range []int{16, 1000, 5000, 64 * kib, 256 * kib, 512 * kib} {
		h, blocks := openHeap(t, quarry.Config{ReleaseAfter: -1}), make([][]byte, mib/size)
		require.NoError(t, h.AllocBatch(blocks, size, 0))
		first := slices.Clone(blocks)
		h.FreeBatch(blocks)
		marks := make(map[mem.Addr][8]byte)
		for _, b := range first {
			marks[mem.Start(b)] = [8]byte(b)
		}
		h.Release()

		require.NoError(t, h.AllocBatch(blocks, size, 0))
		again := 0
		for _, b := range blocks {
			if mark, ok := marks[mem.Start(b)]; ok {
				again += copy(b, mark[:])
			}
		}
		require.NotZero(t, again)
		require.NotPanics(t, func() { h.FreeBatch(blocks) }, "size %d", size)
		requireEmpty(t, h)
	}
}

func TestUsableSizeKnowsOnlyLiveBlocks(t *testing.T) {
	for _, rate := range []int{0, 1} {
		h, other := openHeap(t, quarry.Config{ProfileRate: rate}), openHeap(t, quarry.Config{})
		var b []byte
		for _, size := range testutil.TierSizes {
			b = testutil.MustAlloc(t, h, size, 0)
			b = b[:cap(b)]
			for _, same := range [][]byte{b, b[:0], b[:1:1]} {
				require.Equal(t, h.GoodSize(size, 0), h.UsableSize(same))
			}
			freed := testutil.MustAlloc(t, h, size, 0)
			h.Free(freed)
			for _, not := range [][]byte{nil, {}, make([]byte, 8), b[1:], b[8:], b[len(b)/2:], freed, testutil.MustAlloc(t, other, size, 0)} {
				require.Zero(t, h.UsableSize(not), "size %d", size)
			}
		}
		require.NoError(t, h.Close())
		require.Zero(t, h.UsableSize(b))
	}
}

func TestClosedHeap(t *testing.T) {
	h := openHeap(t, quarry.Config{})
	var blocks [][]byte
	for _, size := range testutil.TierSizes {
		blocks = append(blocks, testutil.MustAlloc(t, h, size, 0))
		h.Free(testutil.MustAlloc(t, h, size, 0))
	}
	require.NoError(t, h.Close())
	require.NoError(t, h.Close())
	for _, b := range blocks {
		h.Free(b)
		_, err := h.Alloc(len(b), 0)
		assert.ErrorIs(t, err, quarry.ErrClosed)
		_, err = h.AllocZeroed(len(b), 0)
		assert.ErrorIs(t, err, quarry.ErrClosed)
		_, err = h.Realloc(b, 1, 0)
		assert.ErrorIs(t, err, quarry.ErrClosed)
		_, ok := h.Resize(b, 1)
		assert.False(t, ok)
		_, ok = h.Relocate(b)
		assert.False(t, ok)
	}
	stats := h.Stats()
	assert.Equal(t, [4]int64{}, [4]int64{stats.InUse, stats.Committed, stats.Mapped, stats.Metadata})
	assert.Zero(t, h.Release())
	assert.Empty(t, h.ClassStats())
}

func TestCloseBesideOtherCalls(t *testing.T) {
	for range 30 {
		h := openHeap(t, quarry.Config{ReleaseAfter: 1})
		var workers errgroup.Group
		for _, size := range testutil.TierSizes[:len(testutil.TierSizes)-2] {
			workers.Go(func() error {
				for i := 0; ; i++ {
					b, err := h.AllocZeroed(size, 0)
					if err == nil {
						b, err = h.Realloc(b, 2*size, 0)
					}
					if h.Free(b); err != nil {
						return err
					}
					if i%16 == 0 {
						h.Release()
						h.Stats()
						runtime.Gosched()
					}
				}
			})
		}
		for h.Stats().Released == 0 {
			runtime.Gosched()
		}
		require.NoError(t, h.Close())
		require.ErrorIs(t, workers.Wait(), quarry.ErrClosed)
		require.Zero(t, h.Stats().Mapped)
	}
}

func TestNilHeapPanicsRecoverably(t *testing.T) {
	var h *quarry.Heap
	b := make([]byte, 8)
	assert.Panics(t, func() { _, _ = h.Alloc(8, 0) })
	assert.Panics(t, func() { _, _ = h.AllocZeroed(8, 0) })
	assert.Panics(t, func() { h.Resize(b, 1) })
	assert.Panics(t, func() { h.Free(b) })
}

func TestSteadyStateMakesNoGoAllocation(t *testing.T) {
	for _, config := range []quarry.Config{{}, {Limit: 256 * mib}, {ProfileRate: 1}} {
		config.ReleaseAfter = time.Hour // the count is the whole process's, and a background sweep makes a timer
		h := openHeap(t, config)
		blocks := make([][]byte, 5000) // more than a cache holds
		work := func() {
			for i := range blocks {
				blocks[i] = testutil.MustAlloc(t, h, 100, 0)
			}
			testutil.FreeAll(h, blocks)
			for _, size := range testutil.TierSizes {
				b, _ := h.Realloc(testutil.MustAlloc(t, h, size, 0), size+size/2, 0)
				b, _ = h.Resize(b, size)
				b, _ = h.Relocate(b)
				h.UsableSize(b)
				h.Free(b)
			}
			h.Stats()
		}
		var allocs float64
		for range 2 { // the profile allocates once for each new stack
			allocs = testing.AllocsPerRun(5, work)
		}
		assert.Zero(t, allocs, "%+v", config)
	}
}
