package norace

import (
	"maps"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

func TestMapMatchesTheBuiltIn(t *testing.T) {
	rng := testutil.Rand(t)
	var m Map[int]
	model := map[mem.Addr]int{}
	for i := range 20_000 {
		key := mem.Addr(rng.IntN(2000)) << 12
		want, present := model[key]
		got, ok := m.Get(key)
		if rng.IntN(3) == 0 {
			got, ok = m.Take(key)
			delete(model, key)
		} else {
			m.Put(key, i)
			model[key] = i
		}
		require.True(t, got == want && ok == present, "step %d", i)
	}
	require.Equal(t, slices.Sorted(maps.Values(model)), slices.Sorted(m.Values))
}

// Under -race, this also shows that a Map reports no access of its own.
func TestMutexExcludes(t *testing.T) {
	var (
		mu Mutex
		m  Map[int]
		wg sync.WaitGroup
	)
	for range 4 {
		wg.Go(func() {
			for i := range mem.Addr(10_000) {
				mu.Lock()
				n, _ := m.Take(i % 100)
				m.Put(i%100, n+1)
				mu.Unlock()
			}
		})
	}
	wg.Wait()
	require.Equal(t, slices.Repeat([]int{400}, 100), slices.Collect(m.Values))
}
