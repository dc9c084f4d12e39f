//go:build amd64 || arm64

package osmem

import (
	"os"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestHugePageSizeIsTheSystems(t *testing.T) {
	require.Zero(t, readHugePageSize(t.TempDir()+"/"))
	for files, want := range map[[2]string]int{
		{"always [madvise] never\n", "2097152\n"}:   2 << 20,
		{"[always] madvise never\n", "536870912\n"}: 512 << 20,
		{"always madvise [never]\n", "2097152\n"}:   0,
		{"[always] madvise never\n", "3000000\n"}:   0,
		{"[always] madvise never\n", ""}:            0,
	} {
		folder := t.TempDir() + "/"
		require.NoError(t, os.WriteFile(folder+"enabled", []byte(files[0]), 0o600))
		require.NoError(t, os.WriteFile(folder+"hpage_pmd_size", []byte(files[1]), 0o600))
		require.Equal(t, want, readHugePageSize(folder), files)
	}
}
