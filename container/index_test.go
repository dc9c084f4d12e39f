package container

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/container/hashindex"
)

func checkIndex[S any](t *testing.T, x *hashindex.Index[S]) { same(t, nil, x.Verify()) }

func TestSeedsDiffer(t *testing.T) {
	words := func() hashindex.Hash { return (*mapKeys[int, int])(NewMap[int, int](nil)).HashSlot(&pair[int, int]{}) }
	wide := func() hashindex.Hash {
		return (*mapKeys[[9]int, int])(NewMap[[9]int, int](nil)).HashSlot(&pair[[9]int, int]{})
	}
	require.NotEqual(t, words(), words())
	require.NotEqual(t, wide(), wide())
	require.NotEqual(t, NewBytesMap(nil).hash("key"), NewBytesMap(nil).hash("key"))
}

// A cache at its limit deletes one key for each that it adds. The deleted slots
// must be reclaimed: with no memory to be had, and without growing when there is.
func TestChurnReclaimsDeletedSlots(t *testing.T) {
	for size, refuse := range map[int]func(int) bool{895: refuseAll, 760: nil} {
		a := newStrict(t)
		m := NewMap[int, int](a)
		require.NoError(t, m.Grow(size))
		a.refuse = refuse
		for i := range 20_000 {
			same(t, nil, m.Put(i, i))
			same(t, i >= size, m.Delete(i-size))
		}
		checkIndex(t, &m.index)
		require.Equal(t, 1, a.live)
		m.Free()
	}
}
