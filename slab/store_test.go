package slab

import (
	"testing"
	"unsafe"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/osmem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
	"github.com/quarry-alloc/quarry/internal/testutil"
	"github.com/quarry-alloc/quarry/sizeclass"
)

func openStore(t *testing.T) *Store {
	if !osmem.Supported {
		t.Skip("no heap on this platform")
	}
	space, st := new(span.Space), new(Store)
	require.NoError(t, space.Init(span.WhereDense, Annex()))
	t.Cleanup(func() { require.NoError(t, space.Close()) })
	st.Init(space)
	return st
}

func fill(t *testing.T, st *Store, class mem.Class, n int) []mem.Addr {
	blocks := make([]mem.Addr, n)
	for done := 0; done < n; {
		got, err := st.Fill(class, blocks[done:])
		require.NoError(t, err)
		done += got
	}
	return blocks
}

func TestEveryClassGivesDistinctBlocksAndAllItsPagesBack(t *testing.T) {
	st, rng := openStore(t), testutil.Rand(t)
	for class := mem.FirstClass; class < mem.SlabClasses; class++ {
		blocks, seen := fill(t, st, class, 2*shapes[class].capacity+1), make(map[mem.Addr]bool)
		for _, a := range blocks {
			entry := st.space.Map.Lookup(a)
			if seen[a] || entry.Class() != class || int(entry.Offset(a))%shapes[class].size != 0 || !MarksAt(st.space.Map.Root, a).IsFree(a) {
				t.Fatalf("class %d: block %#x has the entry %#x, came twice, or has no mark", class, a, entry)
			}
			seen[a] = true
		}
		rng.Shuffle(len(blocks), func(i, j int) { blocks[i], blocks[j] = blocks[j], blocks[i] })
		st.Return(class, blocks)
		st.space.Release(span.Everything)
		require.Zero(t, st.space.Committed(), "class %d", class)
	}
}

func TestTheLowestSlabWithRoomIsUsedFirst(t *testing.T) {
	st, class := openStore(t), sizeclass.Of(1024)
	blocks := fill(t, st, class, 4*shapes[class].capacity)
	low, high := blocks[1], blocks[len(blocks)-1]
	st.Return(class, []mem.Addr{high, low})
	require.Equal(t, []mem.Addr{low, high}, fill(t, st, class, 2))
}

// So a heap of large blocks touches a fifth as much bookkeeping.
func TestASlabOfFewBlocksKeepsItsFreeListInItsDescriptor(t *testing.T) {
	st := openStore(t)
	require.EqualValues(t, mem.CacheLine, unsafe.Sizeof(descriptor{}))
	for class := mem.FirstClass; class < mem.SlabClasses; class++ {
		d := st.descriptorOf(fill(t, st, class, 1)[0])
		require.Equal(t, shapes[class].size >= 512, &d.free()[0] == &d.shortList, "class %d", class)
	}
}
