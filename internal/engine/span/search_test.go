package span

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

// With one goroutine the hints are never stale, so a search must find exactly
// what a plain first fit does.
func TestSearchIsFirstFit(t *testing.T) {
	const pages = 5*groupPages + 2*chunkPages
	rng := testutil.Rand(t)
	r := &Region{pages: pages}
	var taken, dirty [pages]bool
	firstFit := func(w want, n, align mem.Pages) (mem.Pages, bool) {
		row := mem.Pages(0)
		for p := range mem.Pages(pages) {
			if row++; taken[p] || w&anyPages == 0 && !dirty[p] {
				row = 0
			}
			if row >= n && (p+1-n)%align == 0 {
				return p + 1 - n, true
			}
		}
		return 0, false
	}

	var held []extent
	for range 20_000 {
		if len(held) > 0 && rng.IntN(100) < 45 {
			i := rng.IntN(len(held))
			e, purge := held[i], rng.IntN(4) == 0
			held[i], held = held[len(held)-1], held[:len(held)-1]
			for p := e.from; p < e.to; p++ {
				if taken[p], dirty[p] = false, !purge; purge {
					r.dirty(int(p / chunkPages)).Clear(1 << (p % chunkPages))
				} else {
					r.dirty(int(p / chunkPages)).Set(1 << (p % chunkPages))
				}
			}
			r.release(e)
			continue
		}
		w, n := want(rng.IntN(2)), mem.Pages(1+rng.IntN(int(longestSearch)>>rng.IntN(8)))
		align := mem.Pages(1) << max(rng.IntN(16)-8, 0)
		if rng.IntN(3) == 0 {
			w, n, align = w+warmTiles, mem.RoundUp(n, mem.TilePages), max(align, mem.TilePages)
		}
		at, ok := r.find(w, n, align)
		wantAt, wantOK := firstFit(w, n, align)
		if at != wantAt || ok != wantOK {
			t.Fatalf("%d pages of sort %d: found %d, %v; want %d, %v", n, w, at, ok, wantAt, wantOK)
		}
		if e := (extent{at, at + n}); ok {
			require.True(t, r.claim(e))
			held = append(held, e)
			for p := e.from; p < e.to; p++ {
				taken[p] = true
			}
		}
	}
}

func TestFailedClaimRollsBack(t *testing.T) {
	r := &Region{pages: 4 * chunkPages}
	require.True(t, r.claim(extent{200, 201}))
	require.False(t, r.claim(extent{10, 210}))
	require.True(t, r.claim(extent{0, 200}))
}
