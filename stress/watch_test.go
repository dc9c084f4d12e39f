package main

import (
	"context"
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
)

func TestEverySubjectUnderWatch(t *testing.T) {
	for _, subject := range []string{"heap", "cache", "reclaim"} {
		var out strings.Builder
		assert.Zero(t, command(t.Context(), shortArgs(t, "-subject", subject, "-live-mib=2", "-watch=20000"), openHeap, &out, &out), &out)
		assert.Regexp(t, `[1-9]\d+ blocks were watched`, out.String())
	}
}

func TestAUseAfterFreeIsAFault(t *testing.T) {
	h, err := quarry.NewHeap(quarry.Config{})
	require.NoError(t, err)
	execute, err := underWatch(config{watch: 100}, h, io.Discard, func(context.Context) error {
		b := quarry.Make[byte](h, 8)
		h.Free(b)
		b[0] = 1
		return h.Close()
	})
	require.NoError(t, err)
	require.ErrorContains(t, execute(t.Context()), string(reported))
}
