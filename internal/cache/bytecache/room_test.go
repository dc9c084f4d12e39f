package bytecache

import (
	"slices"
	"strconv"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/engine/osmem"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

// onlyOn calls f while every writer but one is taken.
func onlyOn(s *Store, free int, f func()) {
	for i := range s.writers {
		if i != free {
			s.writers[i].Lock()
			defer s.writers[i].Unlock()
		}
	}
	f()
}

// A goroutine that moves to another P leaves its last removals with a writer that is then
// idle. Each of those blocks keeps a slab. Time stands still here, so no tidying frees them.
func TestIdleWritersDoNotKeepSlabs(t *testing.T) {
	if !osmem.Supported {
		t.Skip("there is no heap here")
	}
	const budget = 8 * mib
	rng, value := testutil.Rand(t), make([]byte, budget/32)
	for _, c := range []struct{ writers, old, new int }{{12, 120, len(value)}, {8, 100, 3000}, {12, 40, 30_000}} {
		synctest.Test(t, func(t *testing.T) {
			s := open(t, Config{Budget: budget, Writers: c.writers, Seed: rng.Uint64()}, 0)
			defer func() { require.NoError(t, s.Close()) }()
			keys := 0
			for ; s.unused.Load() > budget/50; keys++ {
				require.NoError(t, s.Set(strconv.Itoa(keys), value[:c.old], 0, nil))
			}
			for i := range s.writers {
				onlyOn(s, i, func() {
					for w := &s.writers[i]; len(w.retired) < retireBatch-1 && w.retiredBytes < 2*s.loan.Load()-200; {
						s.Delete(strconv.Itoa(rng.IntN(keys)))
					}
				})
			}
			var bytes []int64
			for n := range 2 * budget / c.new {
				require.NoError(t, s.Set("new "+strconv.Itoa(n), value[:c.new], 0, nil))
				bytes = append(bytes, s.Stats().Bytes)
			}
			assert.Greater(t, slices.Min(bytes), int64(budget*95/100), c)
			verify(t, s)
		})
	}
}
