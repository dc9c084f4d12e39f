package testutil

import (
	"math/rand/v2"
	"os"
	"strconv"
	"testing"
)

// Seed returns the value of QUARRY_SEED, or a fresh seed if that is not set,
// and logs it.
func Seed(tb testing.TB) uint64 {
	tb.Helper()
	seed := rand.Uint64()
	if text := os.Getenv("QUARRY_SEED"); text != "" {
		var err error
		if seed, err = strconv.ParseUint(text, 10, 64); err != nil {
			tb.Fatalf("QUARRY_SEED: %v", err)
		}
	}
	tb.Logf("replay with QUARRY_SEED=%d", seed)
	return seed
}

// Rand returns a generator seeded by [Seed].
func Rand(tb testing.TB) *rand.Rand {
	tb.Helper()
	return rand.New(rand.NewPCG(Seed(tb), 0))
}
