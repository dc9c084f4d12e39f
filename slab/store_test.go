package slab

import (
	"testing"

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
	require.NoError(t, space.Init(0, span.WhereDense, Annex()))
	t.Cleanup(func() { require.NoError(t, space.Close()) })
	st.Init(space)
	return st
}

func fill(t *testing.T, st *Store, class mem.Class, n int) []mem.Addr {
	blocks := make([]mem.Addr, n)
	for done := 0; done < n; {
		got, _, err := st.Fill(class, 0, false, blocks[done:])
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

func TestAHeldSlabServesOnlyItsHolder(t *testing.T) {
	st, class := openStore(t), sizeclass.Of(64)
	var mine [1]mem.Addr
	_, held, err := st.Fill(class, 0, true, mine[:])
	require.NoError(t, err)
	require.True(t, st.HeldByAnother(mine[0], 0))
	require.False(t, st.HeldByAnother(mine[0], held))
	require.NotEqual(t, mem.Addr(held), st.space.Map.Owner(fill(t, st, class, 1)[0]))
	st.LetGo(class, held)
	require.Equal(t, mem.Addr(held), st.space.Map.Owner(fill(t, st, class, 1)[0]))
}
