package cache_test

import (
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/internal/testutil"
)

func TestSaveFileKeepsALinkAndItsFilesMode(t *testing.T) {
	c, folder := open(t, mib), t.TempDir()
	link, path := filepath.Join(folder, "link"), filepath.Join(folder, "file")
	require.NoError(t, os.Symlink("file", link))
	for _, mode := range []os.FileMode{0o600, 0o640} {
		require.NoError(t, c.SaveFile(link, ""))
		info, err := os.Lstat(path)
		require.NoError(t, err)
		assert.Equal(t, mode, info.Mode())
		require.NoError(t, os.Chmod(path, 0o640))
	}
}

// A limit on the size of files stands for a full disk.
func TestTheOldFileOutlastsAFullDisk(t *testing.T) {
	nativeOnly(t)
	out, err := testutil.InChild(t, func() {
		c, path := open(t, 8*mib), filepath.Join(t.TempDir(), "snapshot")
		end := fill(t, c, 0, small, 100*kib)
		require.NoError(t, c.SaveFile(path, ""))
		fill(t, c, end, small, 4*mib)
		signal.Ignore(syscall.SIGXFSZ)
		require.NoError(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: mib, Max: mib}))
		require.ErrorIs(t, c.SaveFile(path, ""), syscall.EFBIG)
		assert.Equal(t, []string{"snapshot"}, filesIn(t, filepath.Dir(path)))
		again := open(t, 8*mib)
		require.NoError(t, again.RestoreFile(path, ""))
		assert.Equal(t, end, again.Len())
	})
	require.NoError(t, err, out)
}

func TestTheOldFileOutlastsAKill(t *testing.T) {
	nativeOnly(t)
	const variable = "QUARRY_TEST_SAVE_TO"
	c, rng := open(t, 8*mib), testutil.Rand(t)
	fill(t, c, 0, small, 2*mib)
	for path := os.Getenv(variable); path != ""; {
		require.NoError(t, c.SaveFile(path, ""))
	}
	path := filepath.Join(t.TempDir(), "snapshot")
	require.NoError(t, c.SaveFile(path, ""))
	for range 5 {
		child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$", "-test.timeout=1m")
		child.Env = append(os.Environ(), variable+"="+path)
		if err := child.Start(); err != nil {
			t.Skip("cannot start a copy of the test: ", err)
		}
		require.Eventually(t, func() bool { return len(filesIn(t, filepath.Dir(path))) > 1 }, time.Minute, time.Millisecond)
		time.Sleep(time.Duration(rng.IntN(20_000)) * time.Microsecond)
		require.NoError(t, child.Process.Kill())
		require.Error(t, child.Wait())
		again := open(t, 8*mib)
		require.NoError(t, again.RestoreFile(path, ""))
		requireSame(t, c, again)
		require.NoError(t, c.SaveFile(path, ""))
		require.Len(t, filesIn(t, filepath.Dir(path)), 1)
	}
}
