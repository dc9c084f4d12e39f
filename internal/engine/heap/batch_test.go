package heap_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/heap"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

func TestBatchesGiveDistinctBlocks(t *testing.T) {
	rng := testutil.Rand(t)
	for _, rate := range []int{0, 64 * kib} {
		h := openHeap(t, heap.Config{ProfileRate: rate})
		var live [][]byte
		for _, size := range testutil.TierSizes {
			for _, align := range []int{0, 64, 32 * kib} {
				blocks := make([][]byte, 1+min(2000, mib/max(size, align)))
				require.NoError(t, h.AllocBatch(blocks, size, align))
				for _, b := range blocks {
					require.Equal(t, [3]int{size, h.GoodSize(size, align), 0}, [3]int{len(b), cap(b), int(mem.Start(b)) % max(align, 8)})
					testutil.Paint(b, byte(len(live)))
					live = append(live, b)
				}
			}
		}
		for i, b := range live {
			require.True(t, testutil.Painted(b, byte(i)))
		}
		live = append(live, nil, nil)
		rng.Shuffle(len(live), func(i, j int) { live[i], live[j] = live[j], live[i] })
		h.FreeBatch(live)
		require.Equal(t, make([][]byte, len(live)), live)
		requireEmpty(t, h)
	}
}

func TestFailedBatchAllocatesNothing(t *testing.T) {
	h := openHeap(t, heap.Config{Limit: mib})
	for want, request := range map[error][2]int{
		api.ErrOutOfMemory:  {kib, 0},
		api.ErrInvalidSize:  {-1, 0},
		api.ErrInvalidAlign: {8, 3},
		nil:                 {0, 0},
	} {
		blocks := make([][]byte, 2000)
		blocks[0], blocks[1999] = []byte("stale"), []byte("stale")
		require.ErrorIs(t, h.AllocBatch(blocks, request[0], request[1]), want)
		require.Equal(t, make([][]byte, len(blocks)), blocks)
		requireEmpty(t, h)
	}
	require.NoError(t, h.Close())
	require.ErrorIs(t, h.AllocBatch(make([][]byte, 1), 8, 0), api.ErrClosed)
}

func TestFreeBatchStopsAtAnInvalidBlock(t *testing.T) {
	h := openHeap(t, heap.Config{})
	blocks := make([][]byte, 3)
	require.NoError(t, h.AllocBatch(blocks, 64, 0))
	batch := [][]byte{blocks[0], blocks[1], blocks[0], blocks[2]}
	require.ErrorIs(t, testutil.PanicOf(func() { h.FreeBatch(batch) }), api.ErrInvalidFree)
	require.Nil(t, batch[1])
	require.Equal(t, mem.Start(blocks[0]), mem.Start(batch[2]))
	h.FreeBatch(batch[3:])
	requireEmpty(t, h)
}
