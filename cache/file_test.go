package cache_test

import (
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry/cache"
)

func filesIn(t *testing.T, folder string) (names []string) {
	files, err := os.ReadDir(folder)
	require.NoError(t, err)
	for _, f := range files {
		names = append(names, f.Name())
	}
	return names
}

// The file was saved as a bubble's clock began. It must open in every later release.
func TestFormat1Opens(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := open(t, mib)
		time.Sleep(time.Hour)
		require.NoError(t, c.RestoreFile("testdata/format1.snapshot", "example"))
		assert.Equal(t, map[string][]byte{"": []byte("no key"), "empty": {}, "hot": []byte("read"), "day": []byte("24 hours"), "\x00\xff": filler[:300]}, maps.Collect(c.All()))
		assert.Equal(t, 23*time.Hour, ttlOf(t, c, "day"))
	})
}

func TestSaveFileReplacesOnlyItsOwn(t *testing.T) {
	c, folder := open(t, 4*mib), t.TempDir()
	path := filepath.Join(folder, "cache[1].snapshot")
	fill(t, c, 0, small, mib)
	require.ErrorIs(t, c.RestoreFile(path, ""), fs.ErrNotExist)
	for _, name := range []string{".saving-123", ".saving-notes", ".old"} {
		require.NoError(t, os.WriteFile(path+name, nil, 0o600))
	}
	var savers sync.WaitGroup
	for _, saver := range []*cache.Cache{c, restored(t, 4*mib, saved(t, c))} {
		savers.Go(func() { assert.True(t, saver.SaveFile(path, "") == nil || runtime.GOOS == "windows") })
	}
	savers.Wait()
	assert.Equal(t, []string{"cache[1].snapshot", "cache[1].snapshot.old", "cache[1].snapshot.saving-notes"}, filesIn(t, folder))
	again := open(t, 4*mib)
	require.NoError(t, again.RestoreFile(path, ""))
	requireSame(t, c, again)

	for _, bad := range []string{"", folder, filepath.Join(folder, "none", "file")} {
		assert.Error(t, c.SaveFile(bad, ""))
		assert.Error(t, c.RestoreFile(bad, ""))
	}
	require.NoError(t, os.WriteFile(path, append(saved(t, c), '\n'), 0o600))
	assert.ErrorContains(t, c.RestoreFile(path, "v1"), "follows its end")
}
