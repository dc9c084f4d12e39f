package heap_test

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/heap"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

// thin frees all but a share of blocks, at random, and returns the rest painted by
// their new index.
func thin(h *heap.Heap, rng *rand.Rand, blocks [][]byte, keep float64) [][]byte {
	rng.Shuffle(len(blocks), func(i, j int) { blocks[i], blocks[j] = blocks[j], blocks[i] })
	n := int(keep * float64(len(blocks)))
	testutil.FreeAll(h, blocks[n:])
	for i, b := range blocks[:n] {
		testutil.Paint(b[:cap(b)], byte(i))
	}
	return blocks[:n]
}

func requirePainted(t *testing.T, blocks [][]byte) {
	for i, b := range blocks {
		if !testutil.Painted(b[:cap(b)], byte(i)) {
			t.Fatalf("block %d of %d bytes has changed", i, cap(b))
		}
	}
}

func relocateAll(t *testing.T, h *heap.Heap, blocks [][]byte) (moves int) {
	for i, b := range blocks {
		before := h.Stats().Committed
		moved, ok := h.Relocate(b)
		if ok == (mem.Start(moved) == mem.Start(b)) || len(moved) != len(b) || cap(moved) != cap(b) || h.Stats().Committed > before {
			t.Fatalf("Relocate gave %v and %d of %d bytes; Committed went from %d to %d", ok, len(moved), cap(moved), before, h.Stats().Committed)
		}
		if blocks[i] = moved; ok {
			moves++
		}
	}
	return moves
}

func TestOnePassOfRelocatePacksAHeapAtItsLimit(t *testing.T) {
	rng := testutil.Rand(t)
	for _, size := range []int{200, 1000, 2300, 3000, 4096, 4500, 5000, 7000, 12_000, 15_000, 60_000} {
		for _, keep := range []float64{0.1, 0.6} {
			for _, releaseFirst := range []bool{false, true} {
				t.Run(fmt.Sprint(size, keep, releaseFirst), func(t *testing.T) {
					h := openHeap(t, heap.Config{Limit: int64(max(4*mib, 2000*size)), ReleaseAfter: -1})
					blocks := thin(h, rng, fillToLimit(t, h, size), keep)
					if releaseFirst {
						h.Release()
					}
					relocateAll(t, h, blocks)
					h.Release()
					stats := h.Stats()
					t.Logf("committed/in use = %.2f", float64(stats.Committed)/float64(stats.InUse))
					require.LessOrEqual(t, stats.Committed, testutil.Packed(stats.InUse))

					for pass := 0; relocateAll(t, h, blocks) > 0; pass++ {
						require.Less(t, pass, 20, "the blocks never settle")
					}
					requirePainted(t, blocks)
					checkHeap(t, h, blocks)
					testutil.FreeAll(h, blocks)
					requireEmpty(t, h)
				})
			}
		}
	}
}

func TestRelocateMovesALoneBlockToAFullerSlabWhereverThatIs(t *testing.T) {
	testutil.NeedSmallPages(t)
	for lone := range 2 {
		h := openHeap(t, heap.Config{Limit: 64 * kib, ReleaseAfter: -1})
		blocks := fillToLimit(t, h, kib) // two slabs
		// A change of P while filling mixes their blocks.
		slices.SortFunc(blocks, func(a, b []byte) int { return cmp.Compare(mem.Start(a), mem.Start(b)) })
		sparse, fuller := blocks[32*lone:][:32], blocks[32*(1-lone):][:32]
		testutil.FreeAll(h, sparse[1:])
		testutil.FreeAll(h, fuller[16:])
		h.Release()
		require.Zero(t, relocateAll(t, h, fuller[:16]))
		require.Equal(t, 1, relocateAll(t, h, sparse[:1]))
		require.EqualValues(t, 32*kib, h.Release())
	}
}

func TestRelocateKeepsAnAlignmentThatReallocPromised(t *testing.T) {
	const size, align = 72, 512
	h := openHeap(t, heap.Config{Limit: 256 * kib, ReleaseAfter: -1})
	var lucky [][]byte
	for i, b := range fillToLimit(t, h, size) {
		if mem.Start(b)%align == 0 && i%2 == 0 {
			same, err := h.Realloc(b, size, align)
			require.NoError(t, err)
			lucky = append(lucky, same)
		} else {
			h.Free(b)
		}
	}
	h.Release()
	require.NotEmpty(t, lucky)
	relocateAll(t, h, lucky)
	for _, b := range lucky {
		require.Zero(t, mem.Start(b)%align)
	}
}

func TestHollowBlocksAreFreeAndServeAgain(t *testing.T) {
	rng := testutil.Rand(t)
	for _, size := range []int{4096, 4500, 5000, 12_000, 15_000, 20_000} {
		h := openHeap(t, heap.Config{Limit: int64(400 * size), ReleaseAfter: -1})
		all := fillToLimit(t, h, size)
		for _, b := range all {
			testutil.Paint(b[:cap(b)], 1)
		}
		blocks := thin(h, rng, all, 0.3)
		h.Release()
		for _, b := range all[len(blocks):] {
			require.Zero(t, h.UsableSize(b))
			require.ErrorIs(t, testutil.PanicOf(func() { h.Free(b) }), api.ErrInvalidFree)
		}
		checkHeap(t, h, blocks)

		kept := len(blocks)
		for b, err := h.AllocZeroed(size, 0); err == nil; b, err = h.AllocZeroed(size, 0) {
			require.Equal(t, make([]byte, cap(b)), b[:cap(b)])
			blocks = append(blocks, b)
		}
		require.GreaterOrEqual(t, len(blocks), len(all)*95/100, "size %d", size)
		requirePainted(t, blocks[:kept])
		checkHeap(t, h, blocks)
		testutil.FreeAll(h, blocks)
		requireEmpty(t, h)
	}
}

func TestBlocksAlignedByLuckHoldNoOthersBack(t *testing.T) {
	rng := testutil.Rand(t)
	for _, c := range []struct{ count, size, align int }{{400_000, 40, 16}, {100_000, 72, 64}, {20_000, 1100, 256}} {
		for _, theyStay := range []bool{false, true} {
			h := openHeap(t, heap.Config{ReleaseAfter: -1})
			var lucky, rest [][]byte
			for i, b := range allocMany(t, h, c.count, c.size) {
				if i%101 != 0 {
					rest = append(rest, b)
					continue
				}
				b, err := h.Realloc(b, c.size, c.align)
				require.NoError(t, err)
				lucky = append(lucky, b)
			}
			promised := map[int]bool{}
			blocks := thin(h, rng, rest, 0.1)
			if !theyStay {
				h.FreeBatch(lucky)
				lucky = nil
			}
			for _, b := range lucky {
				at := rng.IntN(len(blocks))
				for promised[at] {
					at = rng.IntN(len(blocks))
				}
				blocks, promised[at] = append(blocks, blocks[at]), true
				blocks[at] = b
			}
			for i, b := range blocks {
				testutil.Paint(b[:cap(b)], byte(i))
			}
			for range 2 {
				relocateAll(t, h, blocks)
				h.Release()
				stats := h.Stats()
				require.LessOrEqual(t, stats.Committed, testutil.Packed(stats.InUse)+128*kib, "%+v, %t", c, theyStay)
			}
			for at := range promised {
				require.Zero(t, int(mem.Start(blocks[at]))%c.align)
			}
			requirePainted(t, blocks)
			checkHeap(t, h, blocks)
		}
	}
}
