package heap_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/heap"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

// heapModel is what a heap should hold: a list of painted blocks.
type heapModel struct {
	heap   *heap.Heap
	limit  int64
	blocks []modelBlock
}

type modelBlock struct {
	data []byte
	seed byte
}

var (
	modelSizes = rapid.OneOf(
		rapid.IntRange(1, 300), rapid.IntRange(1, 20*kib), rapid.IntRange(100*kib, 600*kib),
		rapid.IntRange(mib, 3*mib), rapid.SampledFrom([]int{16 * kib, 128 * kib, 128*kib + 1, 512*kib + 1, 32*mib + 1, 50 * mib}),
	)
	modelAligns = rapid.SampledFrom([]int{0, 0, 0, 0, 0, 1, 16, 64, 4 * kib, 16 * kib, 32 * kib, 2 * mib, 4 * mib})
)

func (m *heapModel) pick(t *rapid.T) int {
	if len(m.blocks) == 0 {
		t.Skip("no block")
	}
	return rapid.IntRange(0, len(m.blocks)-1).Draw(t, "block")
}

func (m *heapModel) adopt(t *rapid.T, b []byte, size, align int) modelBlock {
	require.Len(t, b, size)
	require.Zero(t, int(mem.Start(b))%max(align, 8), "misaligned")
	seed := rapid.Byte().Draw(t, "seed")
	testutil.Paint(b[:cap(b)], seed)
	return modelBlock{b, seed}
}

func (m *heapModel) refused(t *rapid.T, err error) bool {
	if err != nil {
		require.NotZero(t, m.limit, "refused without a limit: %v", err)
		require.ErrorIs(t, err, api.ErrOutOfMemory)
	}
	return err != nil
}

func (m *heapModel) alloc(t *rapid.T) {
	size, align := modelSizes.Draw(t, "size"), modelAligns.Draw(t, "align")
	zeroed := size < 4*mib && rapid.Bool().Draw(t, "zeroed")
	call := m.heap.Alloc
	if zeroed {
		call = m.heap.AllocZeroed
	}
	b, err := call(size, align)
	if m.refused(t, err) {
		return
	}
	require.Equal(t, m.heap.GoodSize(size, align), cap(b))
	if zeroed {
		require.Equal(t, cap(b), bytes.Count(b[:cap(b)], []byte{0}), "not zeroed")
	}
	m.blocks = append(m.blocks, m.adopt(t, b, size, align))
}

func (m *heapModel) free(t *rapid.T) {
	i := m.pick(t)
	m.heap.Free(m.blocks[i].data[:0])
	m.blocks = slices.Delete(m.blocks, i, i+1)
}

func (m *heapModel) resize(t *rapid.T) {
	old, size := &m.blocks[m.pick(t)], modelSizes.Draw(t, "size")
	b, ok := m.heap.Resize(old.data, size)
	require.Equal(t, mem.Start(old.data), mem.Start(b))
	if !ok {
		require.Greater(t, size, cap(old.data))
		return
	}
	require.True(t, testutil.Painted(b[:min(size, cap(old.data))], old.seed))
	*old = m.adopt(t, b, size, 0)
}

func (m *heapModel) realloc(t *rapid.T) {
	old, size, align := &m.blocks[m.pick(t)], modelSizes.Draw(t, "size"), modelAligns.Draw(t, "align")
	b, err := m.heap.Realloc(old.data, size, align)
	if m.refused(t, err) {
		require.Equal(t, mem.Start(old.data), mem.Start(b))
		return
	}
	require.True(t, testutil.Painted(b[:min(size, cap(old.data))], old.seed))
	*old = m.adopt(t, b, size, align)
}

func (m *heapModel) check(t *rapid.T) {
	var inUse int64
	want := map[int]int64{}
	for _, b := range m.blocks {
		require.True(t, testutil.Painted(b.data[:cap(b.data)], b.seed), "a live block changed")
		inUse += int64(cap(b.data))
		want[cap(b.data)]++
	}
	got := map[int]int64{}
	for _, class := range m.heap.ClassStats() {
		if class.Live != 0 {
			got[class.Size] = class.Live
		}
	}
	require.Equal(t, want, got)

	stats := m.heap.Stats()
	require.Equal(t, inUse, stats.InUse)
	require.LessOrEqual(t, stats.Committed, stats.Mapped)
	if m.limit != 0 {
		require.LessOrEqual(t, stats.Committed, m.limit)
	}
}

// Rapid prints the seed of a failing run, and replays it with -rapid.seed.
func TestHeapFollowsModel(t *testing.T) {
	openHeap(t, heap.Config{}) // skips where there is no heap
	rapid.Check(t, func(t *rapid.T) {
		config := heap.Config{
			Limit:        rapid.SampledFrom([]int64{0, 0, 4 * mib, 100 * mib}).Draw(t, "limit"),
			ProfileRate:  rapid.SampledFrom([]int{0, 0, 1, 100 * kib}).Draw(t, "rate"),
			ReleaseAfter: -1,
		}
		h := new(heap.Heap)
		require.NoError(t, h.Init(config))
		defer h.Close()
		m := &heapModel{heap: h, limit: config.Limit}
		t.Repeat(map[string]func(*rapid.T){
			"alloc": m.alloc, "alloc more": m.alloc, "free": m.free, "resize": m.resize, "realloc": m.realloc,
			"release": func(*rapid.T) { h.Release() },
			"":        m.check,
		})
		for _, b := range m.blocks {
			h.Free(b.data)
		}
		requireEmpty(t, h)
	})
}
