package container

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/testutil"
)

// checkIndex checks the invariants stated on index and group, and that a probe
// reaches every key.
func checkIndex[S any](t *testing.T, x *index[S]) {
	total := 0
	for i := 0; i < len(x.dir); i += 1 << x.dir[i].span {
		head := x.dir[i]
		same(t, 1<<x.depth, len(x.dir))
		same(t, 0, i%(1<<head.span))
		for _, other := range x.dir[i:][:1<<head.span] {
			same(t, table{head.groups, other.room, head.span}, other)
		}
		used := 0
		for n := range x.mask + 1 {
			g := groupAt[S](head.groups, n)
			same(t, true, g.tags.empty() == 0 || g.tags.deleted() == 0)
			used += groupSlots - g.tags.empty().count()
			for full := g.tags.full(); full != 0; full = full.rest() {
				total++
				h := x.keys.hashSlot(&g.slots[full.first()])
				same(t, i, x.head(h))
				same(t, h.tag(), tag(g.tags>>(8*full.first())))
				for p := h.probe(x.mask); p.group != n; p = p.next() {
					same(t, 0, groupAt[S](head.groups, p.group).tags.empty())
				}
			}
		}
		same(t, int(x.load()), used+int(head.room))
	}
	same(t, x.len, total)
}

func TestTagsAgainstLoop(t *testing.T) {
	rng := testutil.Rand(t)
	states := []tag{tagEmpty, tagDeleted, 0x80, 0x81, 0xc0, 0xc1, 0xfe, 0xff}
	for range 20000 {
		w, want := tags(rng.Uint64()), map[tag]slotSet{}
		for i := range uint(groupSlots) {
			state := states[rng.IntN(len(states))]
			w.set(i, state)
			want[state] |= 0x80 << (8 * i)
		}
		same(t, want[tagEmpty], w.empty())
		same(t, want[tagDeleted], w.deleted())
		same(t, want[tagEmpty]|want[tagDeleted], w.vacant())
		same(t, highBits, w.full()^w.vacant())
		for _, state := range states[2:] {
			same(t, want[state], w.matching(state)&want[state])
			same(t, 0, w.matching(state)&w.vacant())
		}
	}
}

func chiSquare(counts []float64, mean float64) (sum float64) {
	for _, n := range counts {
		sum += (n - mean) * (n - mean) / mean
	}
	return sum
}

// Keys with a regular stride must spread evenly over tables, groups and tags.
func TestWordHashSpreadsStrides(t *testing.T) {
	rng := testutil.Rand(t)
	const keys, buckets = 1 << 13, 128
	const mean = keys / buckets
	for shift := range 2 * 51 {
		seed := wordSeed{rng.Uint64(), rng.Uint64(), rng.Uint64()}
		var counts [3][buckets]float64
		for i := range uint64(keys) {
			var words [2]uint64
			words[shift%2] = i << (shift / 2)
			h := seed.hash(words[0], words[1])
			counts[0][h>>57]++
			counts[1][h.probe(buckets-1).group]++
			counts[2][h.tag()&^tagFull]++
		}
		for part, counts := range counts {
			// Chance gives 127, with a deviation of 16.
			require.Less(t, chiSquare(counts[:], mean), 300.0, "word %d, stride 2^%d, part %d", shift%2, shift/2, part)
		}
	}
}

func TestSeedsDiffer(t *testing.T) {
	words := func() hash { return NewMap[int, int](nil).hashSlot(&pair[int, int]{}) }
	wide := func() hash { return NewMap[[9]int, int](nil).hashSlot(&pair[[9]int, int]{}) }
	require.NotEqual(t, words(), words())
	require.NotEqual(t, wide(), wide())
	require.NotEqual(t, NewBytesMap(nil).hash("key"), NewBytesMap(nil).hash("key"))
}

type countingOps[S any] struct {
	keyOps[S]
	hashed int
}

func (c *countingOps[S]) hashSlot(s *S) hash {
	c.hashed++
	return c.keyOps.hashSlot(s)
}

func TestInsertRehashesOneTable(t *testing.T) {
	m := NewMap[int, int](newStrict(t))
	defer m.Free()
	require.NoError(t, m.Grow(1))
	ops := &countingOps[pair[int, int]]{keyOps: m}
	m.index.keys = ops
	worst := 0
	for i := range 100_000 {
		ops.hashed = 0
		same(t, nil, m.Put(i, i))
		worst = max(worst, ops.hashed)
	}
	require.GreaterOrEqual(t, worst, maxGroups*groupLoad)
	require.LessOrEqual(t, worst, 2*maxGroups*groupLoad, "a rehash hashes each key once or twice")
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
