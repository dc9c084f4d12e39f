//go:build amd64 || arm64

package osmem

import (
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func TestPurgeGivesPagesBack(t *testing.T) {
	const pages = 16
	s := system(t)
	size := pages * PageSize()
	a := usable(t, s, size)
	resident := func() (n int) {
		flags := make([]byte, size/(4<<10)) // an emulator passes on the host's answer, for the host's pages
		_, _, errno := unix.Syscall(unix.SYS_MINCORE, uintptr(a), uintptr(size), uintptr(unsafe.Pointer(&flags[0])))
		require.Zero(t, errno)
		for _, f := range flags {
			n += int(f & 1)
		}
		return n
	}
	fill(a, size, 7)
	all := resident()
	require.GreaterOrEqual(t, all, pages)
	require.NoError(t, s.Purge(a, size/4))
	assert.Equal(t, all*3/4, resident())
}
