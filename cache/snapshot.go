package cache

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/quarry-alloc/quarry/internal/cache/snapshot"
)

// These arrive wrapped with the cause, so test for them with [errors.Is].
var (
	// ErrSnapshotVersion means that a snapshot was saved under another version, or in a newer format.
	// Nothing has been restored.
	ErrSnapshotVersion = snapshot.ErrVersion

	// ErrSnapshotDamaged means that a snapshot is cut short or altered, or is some other file.
	ErrSnapshotDamaged = snapshot.ErrDamaged
)

// Save writes the entries to w, for [Cache.Restore] on any platform. version is the program's own word
// for what its keys and values mean: change it when that does.
//
// It streams beside other calls, in constant memory, and is no use of any key. A key that is present
// throughout is written once, with a value that it had meanwhile, so different keys may be from different
// moments. One Save runs at a time. Close has it fail, and may wait for a Write of w's.
func (c *Cache) Save(w io.Writer, version string) error {
	if w == nil {
		return errors.New("cache: Save to a nil writer")
	}
	return c.made().Save(w, version, c.form)
}

// Restore adds the entries that [Cache.Save] wrote under the same version, and reads r no further than
// their end. The cache may be of any size, and in use.
//
// It replaces no value and evicts nothing. It takes the entries that were read most first, and leaves out
// those that do not fit, and those that have expired by the wall clock. With [Config.NoEviction], one that
// does not fit is an error; so that a full map always fits again, an empty one may go over MaxBytes by a
// 64th, which deletions must make good before it can grow. A key that is deleted meanwhile may come back,
// so restore before you serve.
//
// No damaged entry is ever stored. After an error the entries before the damage stay, and are sound.
func (c *Cache) Restore(r io.Reader, version string) error {
	if r == nil {
		return errors.New("cache: Restore from a nil reader")
	}
	return c.made().Restore(r, version, c.form)
}

// SaveFile is [Cache.Save] to a file, which it replaces atomically once the new one is on the disk. If it
// fails, or the process is killed, path has the old snapshot or the new one, whole.
//
// The folder needs room for both. A new file can be read only by its owner, and one that is replaced keeps
// its permissions. It removes what a SaveFile that was killed has left there, so if two processes save to
// one path at once, one may fail.
func (c *Cache) SaveFile(path, version string) error {
	c.made()
	c.savingFile.Lock() // or an older snapshot could be renamed last
	defer c.savingFile.Unlock()
	if err := snapshot.ReplaceFile(path, func(w io.Writer) error { return c.Save(w, version) }); err != nil {
		return fmt.Errorf("saving %s: %w", path, err)
	}
	return nil
}

// RestoreFile is [Cache.Restore] from a file. If there is none, the error is [io/fs.ErrNotExist].
func (c *Cache) RestoreFile(path, version string) error {
	c.made()
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	if err = c.Restore(f, version); err == nil {
		if n, _ := f.Read(make([]byte, 1)); n != 0 {
			err = fmt.Errorf("%w: something follows its end", ErrSnapshotDamaged)
		}
	}
	if err != nil {
		return fmt.Errorf("restoring %s: %w", path, err)
	}
	return nil
}
