package heap_test

import (
	"bytes"
	"runtime/debug"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/quarry-alloc/quarry/internal/engine/heap"
)

// What is zero is read-only here, so the test holds whatever the kernel counts as resident.
func TestZeroWritesOnlyWhatIsDirty(t *testing.T) {
	const mib = 1 << 20
	b, err := unix.Mmap(-1, 0, 8*mib, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	require.NoError(t, err)
	defer func() { require.NoError(t, unix.Munmap(b)) }()
	b[0], b[mib-1], b[7*mib], b[8*mib-1] = 1, 1, 1, 1
	require.NoError(t, unix.Mprotect(b[mib:7*mib], unix.PROT_READ))

	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	require.NotPanics(t, func() { heap.Zero(nil, b) })
	require.Equal(t, len(b), bytes.Count(b, []byte{0}))
}
