//go:build quarryhooks

package slab

import (
	"testing"
	"unsafe"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/hook"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
	"github.com/quarry-alloc/quarry/sizeclass"
)

// A search hides a slab for a moment, when it tidies the index or holds a hollow one.
// A caller at the limit relies on the search then taking a block: a Fill that fails is
// no reason to try again. So a block is freed before each write of one Fill, a second Fill
// runs before each later write, and they must not both fail.
func TestAFillThatHidesABlockDoesNotFail(t *testing.T) {
	class := sizeclass.Of(8 << 10)
	for name, exhaust := range map[string]func(*Store, []mem.Addr){
		"stale summary": func(st *Store, spare []mem.Addr) {
			st.Return(class, spare)
			fill(t, st, class, len(spare))
		},
		"hollow slab": func(st *Store, spare []mem.Addr) {
			st.Return(class, spare)
			if freed := st.Hollow(); freed > 0 {
				_, _, err := st.space.Alloc(mem.PagesFor(int(freed)), 1, false, false)
				require.NoError(t, err)
			} else { // the OS's pages are too large
				fill(t, st, class, len(spare))
			}
		},
	} {
		// race reports whether the first Fill had that many writes.
		race := func(freeAt, lookAt int) (reached bool) {
			space, st := new(span.Space), new(Store)
			space.SetLimit(int64(Size(class)))
			require.NoError(t, space.Init(span.Never, Annex()))
			defer func() { hook.Step = nil; require.NoError(t, space.Close()) }()
			st.Init(space)
			blocks := fill(t, st, class, shapes[class].capacity)
			exhaust(st, blocks[2:])
			try := func() bool {
				_, err := st.Fill(class, make([]mem.Addr, 1))
				return err == nil
			}
			step, served := 0, false
			var meddle func(unsafe.Pointer, bool)
			meddle = func(_ unsafe.Pointer, write bool) {
				if !write {
					return
				}
				hook.Step = nil
				if step == freeAt {
					st.Return(class, blocks[:1])
				}
				if step == lookAt {
					reached, served = true, try()
				}
				step, hook.Step = step+1, meddle
			}
			hook.Step = meddle
			first := try()
			require.True(t, !reached || first || served, "%s: freed at step %d, and hidden at step %d", name, freeAt, lookAt)
			return reached
		}
		freeAt := 0
		for ; race(freeAt, freeAt); freeAt++ {
			for lookAt := freeAt + 1; race(freeAt, lookAt); {
				lookAt++
			}
		}
		require.Greater(t, freeAt, 0, name)
	}
}

func TestHollowingCountsAsAMoveEvenIfItFreesNothing(t *testing.T) {
	class, space, st := sizeclass.Of(16<<10), new(span.Space), new(Store)
	space.SetLimit(1 << 20)
	require.NoError(t, space.Init(span.Never, Annex()))
	defer func() { require.NoError(t, space.Close()) }()
	st.Init(space)
	st.Return(class, fill(t, st, class, 2)[1:])
	var seen Moves
	require.False(t, st.AwaitMoves(class, &seen, new(atom.Patience)))
	require.True(t, st.Sweep(false))
	require.True(t, st.AwaitMoves(class, &seen, new(atom.Patience)), "it held the slab, which a search would have missed")
}
