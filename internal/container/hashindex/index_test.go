package hashindex

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
)

// intSet is the least that an index needs around it. It counts the keys that the index rehashes.
type intSet struct {
	Index[uint64]
	seed   WordSeed
	hashed int
}

func newIntSet(t *testing.T) *intSet {
	s := &intSet{seed: NewWordSeed()}
	s.Alloc, s.MostGroups = quarry.Default(), MaxGroups
	s.Start(s)
	t.Cleanup(func() {
		require.NoError(t, s.Verify())
		s.Free(nil)
	})
	return s
}

func (s *intSet) HashSlot(key *uint64) Hash {
	s.hashed++
	return s.seed.Hash(*key, 0)
}

func (*intSet) Bookmark(*uint64) func() *uint64 { panic("no test here adds a key during a walk") }

func (s *intSet) add(t *testing.T, key uint64) {
	slot, err := s.Add(s.seed.Hash(key, 0))
	require.NoError(t, err)
	*slot = key
}

func (s *intSet) remove(slot *uint64) {
	h := s.seed.Hash(*slot, 0)
	for p := h.Probe(s.Mask); ; p = p.Next() {
		g := GroupAt[uint64](s.TableFor(h), p.Group)
		for i := range g.Slots {
			if slot == &g.Slots[i] {
				s.Remove(h, g, slot)
				return
			}
		}
	}
}

func TestInsertRehashesOneTable(t *testing.T) {
	s, worst := newIntSet(t), 0
	for key := range uint64(100_000) {
		s.hashed = 0
		s.add(t, key)
		worst = max(worst, s.hashed)
	}
	require.GreaterOrEqual(t, worst, MaxGroups*groupLoad)
	require.LessOrEqual(t, worst, 2*MaxGroups*groupLoad, "a rehash hashes each key once or twice")
}

// However few keys are left, a walk must begin in a group that has one, and not scan for it.
func TestDrainingByTheFirstKeyScansLittle(t *testing.T) {
	s := newIntSet(t)
	for key := range uint64(80_000) {
		s.add(t, key)
	}
	scans, cursors := 0, map[*cursor[uint64]]bool{}
	for s.Len > 0 {
		for slot := range s.Walk {
			for c := range s.Cursors.Each {
				if cursors[c] = true; c.passed > GroupSlots {
					scans++
				}
			}
			s.remove(slot)
			break
		}
	}
	require.Less(t, scans, 100)
	require.Len(t, cursors, 1, "each walk reuses the cursor of the last")
}

func TestVerifyFindsALostKey(t *testing.T) {
	s := newIntSet(t)
	s.add(t, 1)
	g := GroupAt[uint64](s.TableFor(0), 0)
	tags := g.Tags
	g.Tags ^= 1
	require.ErrorContains(t, s.Verify(), "wrong tag")
	g.Tags = 0
	require.ErrorContains(t, s.Verify(), "room")
	g.Tags = tags
}
