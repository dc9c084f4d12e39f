// Package alloctest checks an allocator's adapter, since one that loses data or
// skips work would make its peer look fast.
package alloctest

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/bench/internal/alloc"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

// Run makes random calls, and checks that blocks have the size asked for, keep
// their contents, and are zero when they should be.
func Run(t *testing.T, open alloc.Opener) {
	heap, err := open()
	require.NoError(t, err)
	a, done := heap.Worker()
	rng := testutil.Rand(t)
	var slots [32][]byte
	for range 3000 {
		i, size := rng.IntN(len(slots)), 1+rng.IntN(1<<rng.IntN(17))
		b, stamp := slots[i], []byte{byte(i + 1)}
		require.Equal(t, len(b), bytes.Count(b, stamp), "a live block changed")
		switch {
		case b != nil && rng.IntN(2) == 0:
			a.Free(b)
			slots[i] = nil
			continue
		case b != nil:
			kept := min(len(b), size)
			b, err = a.Realloc(b, size, 0)
			require.NoError(t, err)
			require.Equal(t, kept, bytes.Count(b[:kept], stamp), "Realloc lost data")
		case rng.IntN(2) == 0:
			b, err = a.AllocZeroed(size, 0)
			require.Equal(t, size, bytes.Count(b, []byte{0}), "AllocZeroed left data")
		default:
			b, err = a.Alloc(size, 64*rng.IntN(2))
		}
		require.NoError(t, err)
		require.Len(t, b, size)
		copy(b, bytes.Repeat(stamp, size))
		slots[i] = b
	}
	done()
	if heap.Close != nil {
		require.NoError(t, heap.Close())
	}
}
