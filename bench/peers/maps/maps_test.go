package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
)

func TestEveryCaseRuns(t *testing.T) {
	var table strings.Builder
	require.NoError(t, config{small: 10, large: 300, calls: 100, rounds: 1}.run(&table))
	require.Equal(t, 6*2+3*3, strings.Count(table.String(), "\n")-2)
	require.NotContains(t, table.String(), "Inf")
	require.ErrorContains(t, config{}.run(&table), "at least 1")
}

func TestAMapThatLosesKeysIsRefused(t *testing.T) {
	lossy := contender[uint64]{"lossy", func(h *quarry.Heap) subject[uint64] {
		m := quarryTree[uint64](h)
		put := m.put
		m.put = func(keys []uint64) error { return put(keys[1:]) }
		return m
	}}
	err := compare(new(strings.Builder), config{calls: 100, rounds: 1}, 50, keySet[uint64]{keyOf: number}, []contender[uint64]{lossy})
	require.ErrorContains(t, err, "and not")
}
