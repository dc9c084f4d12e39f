package mem

import (
	"bytes"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/testutil"
)

func TestStepsMatchTheBuiltIns(t *testing.T) {
	rng, want := testutil.Rand(t), make([]byte, 4*LongestStep)
	for range 50 {
		for i := range want {
			want[i] = byte(i%251 + 1)
		}
		got := slices.Clone(want)
		to, from, end := rng.IntN(LongestStep), rng.IntN(LongestStep), LongestStep+rng.IntN(3*LongestStep)
		require.Equal(t, copy(want[to:], want[from:end]), Copy(got[to:], got[from:end]))
		require.True(t, bytes.Equal(want, got))
		clear(want[from:end])
		Clear(got[from:end])
		require.True(t, bytes.Equal(want, got))
	}
}
