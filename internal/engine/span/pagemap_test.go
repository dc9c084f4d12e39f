//go:build amd64 || arm64

package span

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/osmem"
)

func TestMapKeepsEveryAddressBit(t *testing.T) {
	if !osmem.Supported {
		t.Skip("no heap on this platform")
	}
	var sys osmem.System
	var m Map
	require.NoError(t, m.init(&sys))

	const low, high, owner mem.Addr = 0x7fff_ffff_c000, 0xffff_ffff_c000, 0xffff_8000_0040
	require.NoError(t, m.cover(high, mem.TileSize))
	m.Set(high, SlabEntry(high, 7, 640), 0, owner)
	entry := m.Lookup(high + 64)
	require.Equal(t, []uint32{7, 64, 640}, []uint32{uint32(entry.Class()), entry.Offset(high + 64), entry.Limit()})
	require.Equal(t, owner, m.Owner(high))
	require.Zero(t, m.Lookup(low))
	require.Zero(t, m.Lookup(high|1<<48))
	require.ErrorIs(t, m.cover(high, mem.TileSize+1), errHighAddress)

	require.NoError(t, m.close())
	require.Zero(t, sys.Mapped.Load())
}

func TestRunOfASlabsClassHasNoLimit(t *testing.T) {
	const start = mem.Addr(1 << 30)
	for class := range mem.SlabClasses {
		require.Zero(t, RunEntry(start, class).From(5, 0).Limit(), "class %d", class)
	}
	entry := RunEntry(start, mem.SlabClasses).From(5, 3)
	require.Equal(t, mem.P(5), entry.P())
	require.Equal(t, mem.Class(3), entry.Extra())
	require.Equal(t, RunEntry(start, mem.SlabClasses).From(5, 0), entry.Exact())
}
