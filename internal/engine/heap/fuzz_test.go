package heap_test

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/heap"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

// checkHeap is the whole-heap walker where the build has one.
var checkHeap = func(testing.TB, *heap.Heap, [][]byte) {}

// fuzzedHeap runs a program of four bytes per operation: the operation and an
// alignment, a slot, and a size as exponent and fraction.
type fuzzedHeap struct {
	t     *testing.T
	heap  *heap.Heap
	limit int64
	slots [16]modelBlock
}

func (f *fuzzedHeap) step(op, slot, exponent, fraction byte) {
	t, h, b := f.t, f.heap, &f.slots[slot%16]
	size := (256+int(fraction))<<(exponent%26)>>8 + int(slot/16)%3 - 1
	align := [...]int{0, 0, 0, 1, 16, 64, 4 * kib, 16 * kib, 32 * kib, 2 * mib, 4 * mib, 0, 0, 0, 24, -8}[op/16]
	old, kept := b.data, min(size, cap(b.data))
	var data []byte
	var err error
	switch op % 8 {
	case 0, 1:
		h.Free(old)
		b.data, kept = nil, 0
		data, err = h.Alloc(size, align)
	case 2:
		h.Free(old)
		b.data, kept = nil, 0
		data, err = h.AllocZeroed(size%(2*mib), align)
		require.Equal(t, cap(data), bytes.Count(data[:cap(data)], []byte{0}), "not zeroed")
		size %= 2 * mib
	case 3:
		data, err = h.Realloc(old, size, align)
	case 4:
		var ok bool
		data, ok = h.Resize(old, size)
		require.Equal(t, mem.Start(old), mem.Start(data))
		if align = 0; !ok {
			require.True(t, size == 0 || size > cap(old))
			return
		}
	case 5:
		f.burst(1+size%(8*kib), int(fraction)*4)
		return
	case 6:
		if inside := size % max(cap(old), 1); inside != 0 {
			require.ErrorIs(t, testutil.PanicOf(func() { h.Free(old[inside:cap(old)]) }), api.ErrInvalidFree)
		}
		if h.Free(old); old != nil {
			require.ErrorIs(t, testutil.PanicOf(func() { h.Free(old) }), api.ErrInvalidFree)
		}
		b.data = nil
		return
	default:
		h.Release()
		return
	}

	switch {
	case align == 24 || align < 0:
		require.ErrorIs(t, err, api.ErrInvalidAlign)
	case err != nil:
		require.ErrorIs(t, err, api.ErrOutOfMemory)
		require.NotZero(t, f.limit)
	default:
		require.Len(t, data, size)
		require.Zero(t, int(mem.Start(data))%max(align, 8))
		require.True(t, testutil.Painted(data[:kept], b.seed), "contents lost")
		*b = modelBlock{data, op ^ fraction}
		testutil.Paint(data[:cap(data)], b.seed)
	}
}

// burst overflows a cache in both directions.
func (f *fuzzedHeap) burst(size, n int) {
	var blocks [][]byte
	for i := range n {
		b, err := f.heap.Alloc(size, 0)
		if err != nil {
			require.NotZero(f.t, f.limit)
			break
		}
		b[0], b[size-1] = byte(i), byte(i)
		blocks = append(blocks, b)
	}
	for i, b := range blocks {
		if b[0] != byte(i) || b[size-1] != byte(i) {
			f.t.Fatal("two blocks overlap")
		}
		f.heap.Free(b)
	}
}

func (f *fuzzedHeap) check() (live [][]byte) {
	var inUse int64
	for _, b := range f.slots {
		if b.data != nil {
			require.True(f.t, testutil.Painted(b.data[:cap(b.data)], b.seed), "a live block changed")
			inUse += int64(cap(b.data))
			live = append(live, b.data)
		}
	}
	stats := f.heap.Stats()
	require.Equal(f.t, inUse, stats.InUse)
	require.True(f.t, f.limit == 0 || stats.Committed <= f.limit)
	return live
}

func FuzzHeap(f *testing.F) {
	f.Add(byte(0), []byte{0, 0, 6, 0, 3, 0, 12, 9, 4, 0, 5, 0, 6, 0, 3, 0, 7, 0, 0, 0})
	f.Add(byte(1), []byte{0, 1, 20, 0, 4, 1, 21, 128, 5, 0, 10, 255, 2, 2, 18, 1, 3, 1, 25, 10, 0xe0, 3, 4, 4})
	f.Add(byte(4), []byte{0xa0, 0, 3, 0, 3, 0, 25, 99, 0x93, 0, 25, 255, 4, 0, 14, 0, 6, 0, 9, 0, 0, 0, 25, 1})
	f.Add(byte(10), []byte{5, 0, 4, 200, 0x72, 4, 14, 0, 0x80, 5, 17, 0, 4, 5, 19, 0, 7, 0, 0, 0, 2, 5, 17, 1})
	f.Fuzz(func(t *testing.T, settings byte, program []byte) {
		config := heap.Config{
			Limit:        [...]int64{0, 2 * mib, 80 * mib, 0}[settings%4],
			ProfileRate:  [...]int{0, 1, 64 * kib, 0}[settings/4%4],
			ReleaseAfter: -1,
		}
		run := fuzzedHeap{t: t, heap: openHeap(t, config), limit: config.Limit}
		for program = program[:min(len(program), 256)]; len(program) >= 4; program = program[4:] {
			run.step(program[0], program[1], program[2], program[3])
			run.check()
		}
		live := run.check()
		checkHeap(t, run.heap, live)
		testutil.FreeAll(run.heap, live)
		requireEmpty(t, run.heap)
	})
}
