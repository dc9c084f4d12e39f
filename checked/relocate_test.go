package checked_test

import (
	"slices"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/checked"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

func TestChecksFollowARelocatedBlock(t *testing.T) {
	h, err := quarry.NewHeap(quarry.Config{})
	if err != nil {
		t.Skip(err)
	}
	defer h.Close()
	var kinds []checked.Kind
	a := checked.New(h, checked.OnReport(func(r *checked.Report) { kinds = append(kinds, r.Kind) }))
	blocks := make([][]byte, 2000)
	for i := range blocks {
		blocks[i] = quarry.Make[byte](a, 128)
	}
	old := blocks[1500]
	old[0] = 7
	for _, b := range append(blocks[10:1500:1500], blocks[1501:]...) {
		a.Free(b)
	}
	a.Flush()
	h.Release()

	moved, ok := a.Relocate(old[:5])
	require.True(t, ok)
	require.Equal(t, []byte{7, 0, 0, 0, 0}, moved)
	require.Equal(t, cap(old), cap(moved))
	require.Equal(t, 11, a.Live()[0].Blocks, "it keeps its allocation site")
	a.Check()
	require.Empty(t, kinds)

	a.Relocate(old)
	unsafe.Slice(&moved[0], cap(moved)+1)[cap(moved)] = 1
	a.Free(moved)
	require.Equal(t, []checked.Kind{checked.UnknownBlock, checked.Overrun}, kinds)
}

func TestRelocateOverAParentWithNone(t *testing.T) {
	a := checked.ForTest(t, quarry.GoHeap())
	b := quarry.Make[byte](a, 10)
	same, ok := a.Relocate(b)
	require.False(t, ok)
	require.Same(t, &b[0], &same[0])
	a.Free(same)
}

func TestRelocateKeepsAnAlignmentThatReallocPromised(t *testing.T) {
	h, err := quarry.NewHeap(quarry.Config{})
	if err != nil {
		t.Skip(err)
	}
	defer h.Close()
	a, blocks := checked.New(h), make([][]byte, 4000)
	for i := range blocks {
		blocks[i] = quarry.Make[byte](a, 128)
	}
	blocks = slices.DeleteFunc(blocks, func(b []byte) bool {
		size := 128
		if mem.Start(b)%128 != 0 {
			size = 0
		}
		same, err := a.Realloc(b, size, 128)
		require.NoError(t, err)
		return same == nil
	})
	a.Flush()
	h.Release()
	require.NotEmpty(t, blocks)
	for _, b := range blocks {
		b, _ = a.Relocate(b)
		require.Zero(t, mem.Start(b)%128)
	}
}
