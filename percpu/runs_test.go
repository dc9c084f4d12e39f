package percpu

import (
	"errors"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
	"github.com/quarry-alloc/quarry/internal/testutil"
	"github.com/quarry-alloc/quarry/sizeclass"
)

// The model is a flag for each page, of a row short enough for exact hints.
func TestGapsJoinAndGiveTheBestFit(t *testing.T) {
	const base, pages = 1 << 30, 4000
	rng, g := testutil.Rand(t), new(gaps)
	g.reset()
	var free [pages + 1]bool
	mark := func(run span.Run, to bool) {
		for p := range run.Pages {
			at := &free[mem.PagesFor(int(run.Start-base))+p]
			require.NotEqual(t, to, *at, "a page has two owners")
			*at = to
		}
	}
	rows := func() (lengths []int) {
		for p, row := 0, 0; p < len(free); p++ {
			if free[p] {
				row++
			} else if row > 0 {
				lengths, row = append(lengths, row), 0
			}
		}
		return lengths
	}
	listOfRow := func(pages int) nodeID { return listFor[min(pages, len(listFor)-1)] }

	out := []span.Run{{Start: base, Pages: pages}}
	for range 3000 {
		class := mem.SlabClasses + mem.Class(rng.IntN(int(gapLists)-1))
		need, before := mem.PagesFor(sizeclass.Size(class)), rows()
		fitting := slices.DeleteFunc(before, func(row int) bool { return row < int(need) })
		require.Equal(t, listOf(class), listOfRow(int(need)))
		require.Equal(t, len(fitting) > 0, g.listsFor(class) != 0)
		if len(fitting) > 0 && rng.IntN(5) > 1 || len(out) == 0 {
			run := g.cut(class, need)
			row := slices.Index(free[mem.PagesFor(int(run.Start-base)):], false)
			require.Equal(t, listOfRow(slices.Min(fitting)), listOfRow(row))
			mark(run, false)
			out = append(out, run)
		} else {
			i := rng.IntN(len(out))
			g.add(out[i])
			mark(out[i], true)
			out = slices.Delete(out, i, i+1)
		}
		require.Len(t, rows(), g.count)
	}
	for g.bytes != 0 {
		mark(g.takeAny(), false)
	}
	require.Empty(t, rows())
}

func (r *rig) getRun(class mem.Class) (mem.Addr, error) {
	if a := r.GetRun(r.call, class); a != 0 {
		return a, nil
	}
	run, _, err := r.space.Alloc(mem.PagesFor(sizeclass.Size(class)), 1, false)
	if err == nil {
		r.space.Map.SetRun(run, span.PlainRunEntry(run.Start, class), r.call.P())
		r.call.Count(sizeclass.Size(class))
	}
	return run.Start, err
}

func (r *rig) putRun(class mem.Class, a mem.Addr) {
	_, key := r.pages.Find(a)
	r.space.Map.Update(a, 0)
	r.PutRun(r.call, a, key, sizeclass.Size(class))
}

func TestAFreedRunServesAnotherSizeOnTheFastPath(t *testing.T) {
	r := newRig(t, 1)
	for range 2 { // the first makes the cache, and the second starts its countdown
		require.NoError(t, r.cycle(256*kib, 1))
	}
	a, usable := r.PopRun(sizeclass.Of(100*kib), false)
	require.Equal(t, 104*kib, usable)
	b, _ := r.PopRun(sizeclass.Of(144*kib), false)
	require.Equal(t, a.Add(usable), b)
	none, _ := r.PopRun(sizeclass.Of(20*kib), false)
	require.Zero(t, none)

	require.False(t, r.tryPush(a.Add(mem.PageSize)))
	require.True(t, r.tryPush(a) && r.tryPush(b))
	require.False(t, r.tryPush(a), "it is free already")
	whole, _ := r.PopRun(sizeclass.Of(256*kib), false)
	require.Equal(t, a, whole)
}

func TestGapsServeSlabsBeforeTheHeapGrows(t *testing.T) {
	r := newRig(t, 1)
	require.NoError(t, r.cycle(512*kib, 1))
	require.NoError(t, r.cycle(kib, 300))
	require.EqualValues(t, 512*kib, r.space.Committed())
}

func TestOnlyStraysFromABusyPMakeACachePicky(t *testing.T) {
	for _, busy := range []bool{false, true} {
		r := newRig(t, 1)
		require.True(t, r.create(1))
		var m mood
		for range mostStrays {
			m.countFree(1, 0)
			m.countFree(0, 0)
		}
		for range 5 {
			if r.countMiss(&m); busy {
				r.cache(1).countdown--
			}
		}
		require.Equal(t, busy, m.picky != 0)
	}
}

func TestGapsAreTakenWithNoBarrierAndTheBinsStay(t *testing.T) {
	r := newRig(t, 1)
	for range 3 {
		require.NoError(t, errors.Join(r.cycle(64, 4), r.cycle(256*kib, 20)))
	}
	c, calls := r.cache(0), r.sys.Calls.Load()
	inBins := r.cachedBytes() - int64(c.runs.gaps.bytes)
	require.Positive(t, r.lent.Load())

	c.busy.Raise()
	require.False(t, r.takeGaps(r.call, c, true))
	c.leave()
	require.True(t, r.takeGaps(r.call, c, true))
	require.Equal(t, inBins, r.cachedBytes())
	require.Zero(t, r.lent.Load())
	require.Equal(t, calls, r.sys.Calls.Load())
	require.NotNil(t, r.tryPop(64, false))

	for _, shared := range []bool{false, false, true, true} {
		require.Zero(t, c.runs.picky)
		require.True(t, r.takeGaps(r.call, c, shared))
	}
	require.Positive(t, c.runs.picky, "the third taking by a P that shares its blocks")
}
