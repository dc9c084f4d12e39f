package main

import (
	"math/bits"
	"math/rand/v2"
	"time"

	"github.com/quarry-alloc/quarry/aligned"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// largest is the size of the largest block that a run asks for.
const largest = 3 * mem.MaxRunSize

// A phase is a stretch of the run with one mix of sizes.
type phase struct {
	name string
	// effort scales the length of the phase. Small blocks get more, because they
	// make the most calls, and so meet the most races, for their time.
	effort int64
	size   func(*rand.Rand) int
}

// newCycle returns every phase once, in a random order.
func newCycle(rng *rand.Rand) []phase {
	// With every worker in one class, they all contend for the same slabs.
	crowded := spread(rng, 1, 2*kib)
	cycle := []phase{
		{"tiny", 3, between(1, 128)},
		{"small", 3, between(16, 4*kib)},
		{"one class", 3, between(crowded, crowded)},
		{"medium", 1, between(4*kib, 2*mem.MaxCachedSize)},
		{"large", 1, between(mem.MaxFixedSize, mem.MaxRunSize)},
		{"huge", 1, rarely(2, between(mem.MaxRunSize, largest), between(1, mib))},
		{"edges", 1, edgeSize},
		{"mixed", 2, rarely(64, rarely(256, between(mib, largest), between(kib, mib)), between(1, 2*kib))},
	}
	rng.Shuffle(len(cycle), func(i, j int) { cycle[i], cycle[j] = cycle[j], cycle[i] })
	return cycle
}

// spread returns a number from lo to hi. Each doubling is as likely as the next.
func spread(rng *rand.Rand, lo, hi int) int {
	doublings := max(1, bits.Len(uint((hi-1)/lo)))
	from := lo << rng.IntN(doublings)
	return from + rng.IntN(min(from, hi-from)+1)
}

func between(lo, hi int) func(*rand.Rand) int {
	return func(rng *rand.Rand) int { return spread(rng, lo, hi) }
}

// rarely draws from rare one time in n, and otherwise from usual.
func rarely(n int, rare, usual func(*rand.Rand) int) func(*rand.Rand) int {
	return func(rng *rand.Rand) int {
		if rng.IntN(n) == 0 {
			return rare(rng)
		}
		return usual(rng)
	}
}

// edgeSize returns a size within one byte of the end of a class or of a tier.
func edgeSize(rng *rand.Rand) int {
	var edge int
	switch n := rng.IntN(2048); {
	case n == 0:
		edge = mem.MaxRunSize
	case n < 64:
		edge = pick(rng, mem.TileSize, mem.MaxFixedSize, mem.MaxCachedSize, mib)
	default:
		edge = (8 + rng.IntN(8)) << rng.IntN(15)
	}
	return edge - 1 + rng.IntN(3)
}

// drawAlign returns a valid alignment. The stricter ones are the rarer, because
// each such block takes whole pages or a mapping of its own.
func drawAlign(rng *rand.Rand) int {
	switch n := rng.IntN(4096); {
	case n == 0:
		return aligned.Max >> rng.IntN(9)
	case n < 16:
		return mem.MaxRunAlign >> rng.IntN(7)
	case n < 128:
		return mem.TileSize >> rng.IntN(8)
	case n < 1024:
		return 64 >> rng.IntN(7)
	default:
		return 0
	}
}

func pick[T int | time.Duration](rng *rand.Rand, choices ...T) T {
	return choices[rng.IntN(len(choices))]
}
