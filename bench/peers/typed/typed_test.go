package main

import (
	"io"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/testutil/subprocess"
)

func TestMain(m *testing.M) {
	subprocess.Serve(settings.measure)
	os.Exit(m.Run())
}

func TestEveryMapGivesItsRecordsBack(t *testing.T) {
	var out strings.Builder
	require.NoError(t, run(2000, 1, &out, io.Discard))
	assert.Regexp(t, `Peak RSS( \| [0-9.]+ \w+){7} \|`, out.String())
	assert.Error(t, run(0, 1, io.Discard, io.Discard))
}
