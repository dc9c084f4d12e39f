package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/testutil/subprocess"
)

func TestMain(m *testing.M) {
	subprocess.Serve(job.run)
	m.Run()
}

func TestBothSidesAgreeOnEveryWorkload(t *testing.T) {
	var table strings.Builder
	require.NoError(t, compare(&table, 200, 1, ""))
	require.Equal(t, 2+len(workloads), strings.Count(table.String(), "\n"))
	require.ErrorContains(t, compare(&table, 200, 1, "tape"), "no workload")
	require.ErrorContains(t, compare(&table, 0, 1, ""), "at least 1")
}
