//go:build quarryhooks

package main

import (
	"io"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/osmem"
)

func TestMeterTellsSharedLinesFromPrivateOnes(t *testing.T) {
	m := newMeter()
	defer m.install()()
	words := make([]atom.Word, 2*mem.CacheLine)
	private, shared := &words[0], &words[mem.CacheLine]
	private.Add(1)
	shared.Add(1)
	m.p = 1
	shared.Add(1)
	shared.Add(1)
	writes, sharedWrites, stolen := m.totals()
	require.Equal(t, []int{4, 3, 1}, []int{writes, sharedWrites, stolen})
	require.Contains(t, m.hottest(3)[0].writer, t.Name())
}

func TestAPairWritesNoSharedLine(t *testing.T) {
	if !osmem.Supported {
		t.Skip("needs a heap")
	}
	m, err := measure(workloads[0], maxPs, 200)
	require.NoError(t, err)
	require.NotEmpty(t, m.lines)
	require.Empty(t, m.hottest(1))
	require.NoError(t, report(io.Discard, 50))
	require.ErrorContains(t, report(io.Discard, 0), "not positive")
}
