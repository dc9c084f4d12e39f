package hashindex

import (
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/testutil"
)

func TestTagsAgainstLoop(t *testing.T) {
	rng := testutil.Rand(t)
	states := []Tag{tagEmpty, tagDeleted, 0x80, 0x81, 0xc0, 0xc1, 0xfe, 0xff}
	for range 20000 {
		w, want := Tags(rng.Uint64()), map[Tag]SlotSet{}
		for i := range uint(GroupSlots) {
			state := states[rng.IntN(len(states))]
			w.set(i, state)
			want[state] |= 0x80 << (8 * i)
		}
		require.EqualValues(t, want[tagEmpty], w.Empty())
		require.EqualValues(t, want[tagDeleted], w.deleted())
		require.EqualValues(t, want[tagEmpty]|want[tagDeleted], w.vacant())
		require.EqualValues(t, SlotSet(highBits), w.full()^w.vacant())
		for _, state := range states[2:] {
			require.EqualValues(t, want[state], w.Matching(state)&want[state])
			require.EqualValues(t, 0, w.Matching(state)&w.vacant())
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
		seed := WordSeed{rng.Uint64(), rng.Uint64(), rng.Uint64()}
		var counts [3][buckets]float64
		for i := range uint64(keys) {
			var words [2]uint64
			words[shift%2] = i << (shift / 2)
			h := seed.Hash(words[0], words[1])
			counts[0][h>>57]++
			counts[1][h.Probe(buckets-1).Group]++
			counts[2][h.Tag()&^tagFull]++
		}
		for part, counts := range counts {
			// Chance gives 127, with a deviation of 16.
			require.Less(t, chiSquare(counts[:], mean), 300.0, "word %d, stride 2^%d, part %d", shift%2, shift/2, part)
		}
	}
}

func TestEveryByteOfAKeyCounts(t *testing.T) {
	seed := NewTextSeed()
	for n := 1; n < 100; n++ {
		key := strings.Repeat("a", n)
		hashes := map[Hash]bool{seed.Hash(key): true, seed.Hash(key[1:]): true}
		for i := range n {
			other := key[:i] + "b" + key[i+1:]
			hashes[seed.Hash(other)] = true
			if n > ShortText {
				require.EqualValues(t, false, SameLongText(other, key))
			}
		}
		require.EqualValues(t, n+2, len(hashes))
	}
}

func TestTextHashSpreadsSimilarKeys(t *testing.T) {
	const keys, buckets = 1 << 13, 128
	for _, pad := range []int{0, 4, 8, 11, 20, 27, 40, 59} {
		for _, front := range []int{0, pad / 2, pad} {
			seed := NewTextSeed()
			var counts [3][buckets]float64
			for i := range keys {
				h := seed.Hash(strings.Repeat("x", front) + strconv.Itoa(i) + strings.Repeat("x", pad-front))
				counts[0][h>>57]++
				counts[1][h.Probe(buckets-1).Group]++
				counts[2][h.Tag()&^tagFull]++
			}
			for part := range counts {
				require.Less(t, chiSquare(counts[part][:], keys/buckets), 300.0, "%d of %d bytes in front, part %d", front, pad, part)
			}
		}
	}
}
