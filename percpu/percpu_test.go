package percpu

import (
	"errors"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/osmem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
	"github.com/quarry-alloc/quarry/sizeclass"
	"github.com/quarry-alloc/quarry/slab"
)

const (
	kib = 1 << 10
	mib = 1 << 20
)

// rig is a table over its own slabs, and one call that lasts for the test.
type rig struct {
	Table
	space span.Space
	store slab.Store
	call  Call
}

func newRig(t *testing.T, procs int) *rig {
	if !osmem.Supported {
		t.Skip("no heap on this platform")
	}
	old, r := runtime.GOMAXPROCS(procs), new(rig)
	require.NoError(t, r.space.Init(span.WhereDense, slab.Annex()))
	r.store.Init(&r.space)
	r.Init(&r.store, &r.space)
	r.call, _ = r.Begin()
	t.Cleanup(func() {
		runtime.GOMAXPROCS(old)
		r.call.End()
		require.NoError(t, errors.Join(r.Close(), r.space.Close()))
		require.Zero(t, r.space.OS.Mapped.Load())
	})
	return r
}

// cycle takes n blocks by the slow path, and puts them back.
func (r *rig) cycle(size, n int) error {
	class, blocks := sizeclass.Of(mem.Size(size)), make([]mem.Addr, n)
	for i := range blocks {
		var err error
		r.Spend(size)
		if class < mem.SlabClasses {
			blocks[i], err = r.Get(r.call, class)
		} else {
			blocks[i], err = r.getRun(class)
		}
		if err != nil {
			return err
		}
	}
	for _, a := range blocks {
		if class < mem.SlabClasses {
			r.Put(r.call, class, a)
		} else {
			r.putRun(class, a)
		}
	}
	return nil
}

func (r *rig) getRun(class mem.Class) (mem.Addr, error) {
	if a, _ := r.GetCached(r.call, class); a != 0 {
		return a, nil
	}
	run, _, err := r.space.Alloc(mem.PagesFor(sizeclass.Size(class)), 1, false, false)
	if err == nil {
		r.space.Map.SetRun(run, span.PlainRunEntry(run.Start, class).From(r.call.P(), 0))
		r.call.Count(sizeclass.Size(class))
	}
	return run.Start, err
}

func (r *rig) putRun(class mem.Class, a mem.Addr) {
	if entry := r.pages.Lookup(a); !r.PutRun(r.call, a, entry) {
		r.Trim(r.call, a, entry)
		r.space.Map.Update(a, 0)
		r.space.RunAt(a, mem.PagesFor(sizeclass.Size(class))).Free()
		r.call.Count(-sizeclass.Size(class))
	}
}

func (r *rig) tryPop(size int, zero bool) []byte {
	b, _ := r.Pop(sizeclass.Of(mem.Size(size)), size, zero, func() ([]byte, error) { return nil, nil })
	return b
}

func (r *rig) tryPush(a mem.Addr) bool {
	ok := true
	r.Push(a, func(mem.Addr) { ok = false })
	return ok
}

func TestPopGivesTheBlockLastPushed(t *testing.T) {
	r := newRig(t, 1)
	require.Nil(t, r.tryPop(60, false), "there is no cache yet")
	require.NoError(t, r.cycle(60, 4))
	b := r.tryPop(60, false)
	require.Equal(t, [2]int{60, 64}, [2]int{len(b), cap(b)})
	b[59] = 1
	require.True(t, r.tryPush(mem.Start(b)))
	again := r.tryPop(64, true)
	require.Same(t, &b[0], &again[0])
	require.Equal(t, make([]byte, 64), again)
}

func TestPushRefusesWhatIsNotALiveBlock(t *testing.T) {
	r := newRig(t, 1)
	require.NoError(t, r.cycle(64, 4))
	live, freed := mem.Start(r.tryPop(64, false)), r.tryPop(64, false)
	require.Equal(t, 1, r.PushMany([][]byte{freed, freed}))
	cached := r.Cached(0, lastClass)
	for _, a := range []mem.Addr{0, ^mem.Addr(63), mem.AddrOf(r), live + 8, live + mem.TileSize, mem.Start(freed)} {
		require.False(t, r.tryPush(a), "%#x", a)
	}
	require.Equal(t, cached, r.Cached(0, lastClass))
	require.True(t, r.tryPush(live))
}

func TestPopManyEmptiesTheBinAndNoMore(t *testing.T) {
	r := newRig(t, 1)
	require.NoError(t, r.cycle(64, 4))
	blocks, cached := make([][]byte, maxSlots), r.Cached(0, lastClass)
	n := r.PopMany(blocks, sizeclass.Of(64), 64)
	require.EqualValues(t, cached, n*64)
	require.Nil(t, r.tryPop(64, false))
	require.Equal(t, n, r.PushMany(blocks))
}

func TestABinThatRunsOneWayHoardsNothing(t *testing.T) {
	r := newRig(t, 1)
	require.NoError(t, r.cycle(kib, 5000))
	require.LessOrEqual(t, r.Cached(0, lastClass), int64(4*batchBytes))
}

func TestOnlyAnUnusedCacheIsSwept(t *testing.T) {
	r := newRig(t, 1)
	require.NoError(t, r.cycle(64, 4))
	require.True(t, r.Sweep(r.call, true))
	require.Nil(t, r.tryPop(64, false), "an asked cache sends its user to the slow path")
	require.NoError(t, r.cycle(64, 4))
	require.True(t, r.Sweep(r.call, true))
	require.NotZero(t, r.Cached(0, lastClass))
	require.False(t, r.Sweep(r.call, true))
	require.Zero(t, r.Cached(0, lastClass))
}

func TestCachedBytesStayWithinTheBoundOnManyPs(t *testing.T) {
	const procs = 256
	r := newRig(t, procs)
	var group errgroup.Group
	for range procs {
		group.Go(func() (err error) {
			// Left alone, this would earn a cache of 8 MiB.
			for range 6 {
				for size := 64 * kib; size <= 512*kib; size += size / 4 {
					err = errors.Join(err, r.cycle(size, 16))
				}
			}
			return err
		})
	}
	require.NoError(t, group.Wait())
	t.Logf("%d MiB cached on %d Ps", r.Cached(0, lastClass)/mib, r.count.Load())
	require.LessOrEqual(t, r.Cached(0, lastClass), (2*r.count.Load()+96)*mib)

	require.True(t, r.Drain(r.call, false, new(atom.Patience)))
	require.Zero(t, r.Out())
	r.space.Release(span.Everything)
	require.Zero(t, r.space.Committed())
}
