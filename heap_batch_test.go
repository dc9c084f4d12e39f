package quarry_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/testseed"
)

func TestBatchesGiveDistinctBlocks(t *testing.T) {
	rng := testseed.Rand(t)
	for _, rate := range []int{0, 64 * kib} {
		h := openHeap(t, quarry.Config{ProfileRate: rate})
		var live [][]byte
		for _, size := range tierSizes {
			for _, align := range []int{0, 64, 32 * kib} {
				blocks := make([][]byte, 1+min(2000, mib/max(size, align)))
				require.NoError(t, h.AllocBatch(blocks, size, align))
				for _, b := range blocks {
					require.Equal(t, [3]int{size, h.GoodSize(size, align), 0}, [3]int{len(b), cap(b), int(startOf(b)) % max(align, 8)})
					paint(b, byte(len(live)))
					live = append(live, b)
				}
			}
		}
		for i, b := range live {
			require.True(t, painted(b, byte(i)))
		}
		live = append(live, nil, nil)
		rng.Shuffle(len(live), func(i, j int) { live[i], live[j] = live[j], live[i] })
		h.FreeBatch(live)
		require.Equal(t, make([][]byte, len(live)), live)
		requireEmpty(t, h)
	}
}

func TestFailedBatchAllocatesNothing(t *testing.T) {
	h := openHeap(t, quarry.Config{Limit: mib})
	for want, request := range map[error][2]int{
		quarry.ErrOutOfMemory:  {kib, 0},
		quarry.ErrInvalidSize:  {-1, 0},
		quarry.ErrInvalidAlign: {8, 3},
		nil:                    {0, 0},
	} {
		blocks := make([][]byte, 2000)
		blocks[0], blocks[1999] = []byte("stale"), []byte("stale")
		require.ErrorIs(t, h.AllocBatch(blocks, request[0], request[1]), want)
		require.Equal(t, make([][]byte, len(blocks)), blocks)
		requireEmpty(t, h)
	}
	require.NoError(t, h.Close())
	require.ErrorIs(t, h.AllocBatch(make([][]byte, 1), 8, 0), quarry.ErrClosed)
}

func TestFreeBatchStopsAtAnInvalidBlock(t *testing.T) {
	h := openHeap(t, quarry.Config{})
	blocks := make([][]byte, 3)
	require.NoError(t, h.AllocBatch(blocks, 64, 0))
	batch := [][]byte{blocks[0], blocks[1], blocks[0], blocks[2]}
	require.ErrorIs(t, panicOf(func() { h.FreeBatch(batch) }), quarry.ErrInvalidFree)
	require.Nil(t, batch[1])
	require.Equal(t, startOf(blocks[0]), startOf(batch[2]))
	h.FreeBatch(batch[3:])
	requireEmpty(t, h)
}

func BenchmarkHeapBatch(b *testing.B) {
	h, blocks := openHeap(b, quarry.Config{}), make([][]byte, 64)
	b.Run("impl=single", func(b *testing.B) {
		for n := 0; n < b.N; n += len(blocks) {
			for i := range blocks {
				blocks[i], _ = h.Alloc(64, 0)
				blocks[i][0] = 1
			}
			freeBlocks(h, blocks)
		}
	})
	b.Run("impl=batch", func(b *testing.B) {
		for n := 0; n < b.N; n += len(blocks) {
			_ = h.AllocBatch(blocks, 64, 0)
			for _, block := range blocks {
				block[0] = 1
			}
			h.FreeBatch(blocks)
		}
	})
}
