package percpu

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
	"github.com/quarry-alloc/quarry/internal/testutil"
	"github.com/quarry-alloc/quarry/sizeclass"
)

// The ends go round their bytes many times.
func TestAStackAgainstASlice(t *testing.T) {
	rng, s, class := testutil.Rand(t), new(stacks), binClasses+3
	s.tops[class-binClasses].Store(1<<carryBit - 200*taken) // and the count runs over
	model := []mem.Addr{}
	for next := mem.Addr(8); next < 400_000; {
		switch n := rng.IntN(8); rng.IntN(3) {
		case 0:
			var blocks []mem.Addr
			for ; len(blocks) < min(n+3, maxDepth-len(model)); next += 8 {
				blocks = append(blocks, next)
			}
			s.put(class, blocks...)
			slices.Reverse(blocks)
			model = append(model, blocks...)
		case 1:
			blocks := make([]mem.Addr, n)
			n = s.take(class, blocks)
			require.Equal(t, model[:min(len(blocks), len(model))], blocks[:n])
			model = model[n:]
		default:
			a, left := s.pop(class)
			if len(model) == 0 {
				require.Zero(t, a)
				continue
			}
			require.Equal(t, model[len(model)-1], a)
			require.Equal(t, len(model)-1, left)
			model = model[:left]
		}
		require.Equal(t, len(model), s.top(class).len())
	}
}

func (r *rig) popLarge(size int) []byte { return r.PopLarge(sizeclass.Of(mem.Size(size)), size, false) }

func TestAParkedRunServesSomewhatSmallerSizes(t *testing.T) {
	r := newRig(t, 1)
	for range 2 { // the first makes the cache, and the second starts its countdown
		require.NoError(t, r.cycle(256*kib, 1))
	}
	require.Nil(t, r.popLarge(128*kib))
	require.Nil(t, r.popLarge(257*kib))
	b := r.popLarge(130 * kib)
	require.Equal(t, 144*kib, cap(b))
	require.EqualValues(t, 144*kib, r.Out())

	a := mem.Start(b)
	require.False(t, r.tryPush(a.Add(mem.PageSize)))
	require.True(t, r.tryPush(a))
	require.False(t, r.tryPush(a), "it is free already")
	require.EqualValues(t, 256*kib, r.Out())

	r.KeepExact()
	require.Nil(t, r.popLarge(240*kib))
	require.Equal(t, a, mem.Start(r.popLarge(256*kib)), "it went back whole")
}

// parkElsewhere leaves n blocks on a stack of P 1.
func (r *rig) parkElsewhere(t *testing.T, size, n int) *stacks {
	for range 4 {
		require.NoError(t, r.cycle(size, n+1))
	}
	require.True(t, r.create(1))
	class, own, other := sizeclass.Of(mem.Size(size)), &r.cache(0).stacks, r.cache(1)
	blocks := make([]mem.Addr, maxDepth)
	require.GreaterOrEqual(t, own.take(class, blocks), n)
	other.stacks.room[class-binClasses] = maxDepth
	other.granted.Store(1)
	other.stacks.put(class, blocks[:n]...)
	return &other.stacks
}

func TestAThiefTakesHalf(t *testing.T) {
	for _, size := range []int{20 * kib, 100 * kib} {
		r, class := newRig(t, 1), sizeclass.Of(mem.Size(size))
		victim := r.parkElsewhere(t, size, 9)
		require.NotNil(t, r.popLarge(size))
		require.Equal(t, [2]int{4, 4}, [2]int{victim.top(class).len(), r.cache(0).stacks.top(class).len()})
	}
}

func TestASettledPIsRobbedOnlyOnceARunHasLeftIt(t *testing.T) {
	r := newRig(t, 1)
	r.parkElsewhere(t, 100*kib, 2)
	r.settled.Store(1 << 1)
	require.Nil(t, r.popLarge(100*kib))

	class := sizeclass.Of(40 * kib)
	a, err := r.getRun(class)
	require.NoError(t, err)
	r.pages.Unpark(a, span.PlainRunEntry(a, class).From(1, 0))
	require.True(t, r.tryPush(a))
	require.NotNil(t, r.popLarge(100*kib))

	for range settled {
		require.NoError(t, r.cycle(40*kib, 1))
	}
	require.NoError(t, r.cycle(mib, 1))
	require.EqualValues(t, 1<<0, r.settled.Load())
	r.Sweep(r.call, false)
	require.Zero(t, r.settled.Load())
}

func TestParkedRunsServeSlabsBeforeTheHeapGrows(t *testing.T) {
	r := newRig(t, 1)
	require.NoError(t, r.cycle(512*kib, 1))
	require.NoError(t, r.cycle(kib, 300))
	require.EqualValues(t, 512*kib, r.space.Committed())
}
