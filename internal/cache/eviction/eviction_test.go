package eviction

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestAnOldStampNeverLooksYoung(t *testing.T) {
	for _, start := range []Tick{0, 1000, 1<<32 - 500} {
		h := new(Tally).Hit(Begin(start), start)
		class := h.class()
		for age := range 5000 {
			now := start + Tick(age)
			h = h.Kept(now)
			require.GreaterOrEqual(t, h.Age(now), min(age, ages/2))
			require.Equal(t, class, h.class())
		}
	}
}

func TestHitsRaiseTheClassAndTimeLowersIt(t *testing.T) {
	var tally Tally
	h := Begin(0)
	for now := range Tick(30) {
		next := tally.Hit(h, now)
		require.GreaterOrEqual(t, next.class(), max(h.class(), 1))
		h = next
	}
	assert.Less(t, tally.Hit(h, 700).class(), h.class())
}

// teach shows m keys of class 0 that are all hit at one age, or never if that is 0.
func teach(m *Model, hitAt int, reads int64) {
	var tally Tally
	for age := range 200 {
		for range 100 {
			if tally.Add(1, 10_000); age == hitAt && age > 0 {
				tally.Hit(Begin(0), Tick(age))
			} else if age < hitAt || hitAt == 0 {
				tally.Pass(Begin(0), Tick(age), 1)
			}
		}
	}
	m.Learn(&tally, reads)
}

func TestRanksFollowWhatIsSeen(t *testing.T) {
	var m Model
	youngerIsBetter := func() bool { return m.Rank(Begin(0), 5) > m.Rank(Begin(0), 50) }
	m.Init()
	assert.True(t, youngerIsBetter(), "at first")
	teach(&m, 70, 1<<20)
	assert.False(t, youngerIsBetter(), "on a loop")
	teach(&m, 0, 1<<20)
	assert.True(t, youngerIsBetter(), "with no reads")
}
