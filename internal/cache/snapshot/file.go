package snapshot

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"syscall"
)

// A new file has this between its target's name and some digits, until it is whole.
const partMark = ".saving-"

// parts has the names of the files that this process is writing.
var parts = struct {
	sync.Mutex
	names map[string]bool
}{names: map[string]bool{}}

// ReplaceFile has write fill a new file, syncs that, and only then renames it to path.
func ReplaceFile(path string, write func(io.Writer) error) error {
	path, mode, err := target(path)
	if err != nil {
		return err
	}
	f, err := createPart(path)
	if err != nil {
		return err
	}
	defer func() {
		_ = f.Close()           // unless it has been,
		_ = os.Remove(f.Name()) // and unless it has been renamed
		parts.Lock()
		defer parts.Unlock()
		delete(parts.names, filepath.Base(f.Name()))
	}()
	_ = f.Chmod(mode) // not every file system can
	for _, step := range []func() error{
		func() error { return writeAndSync(f, write) }, f.Close, func() error { return os.Rename(f.Name(), path) },
	} {
		if err := step(); err != nil {
			return err
		}
	}
	return syncFolder(filepath.Dir(path))
}

// syncer has the disk work while its file is being written, and not only afterwards.
type syncer struct {
	file    *os.File
	written int
	more    chan struct{}
}

func (s *syncer) Write(b []byte) (int, error) {
	const syncEvery = 16 << 20
	if s.written += len(b); s.written > syncEvery {
		s.written = 0
		select {
		case s.more <- struct{}{}:
		default:
		}
	}
	return s.file.Write(b)
}

func writeAndSync(f *os.File, write func(io.Writer) error) (err error) {
	s, synced := &syncer{file: f, more: make(chan struct{}, 1)}, make(chan error, 1)
	go func() {
		var first error // the system may report a lost write only once
		for range s.more {
			first = cmp.Or(first, f.Sync())
		}
		synced <- cmp.Or(first, f.Sync())
	}()
	defer func() {
		close(s.more)
		err = cmp.Or(err, <-synced)
	}()
	return write(s)
}

// target returns the file to replace, which a symbolic link may lead to, and its permissions.
func target(path string) (string, fs.FileMode, error) {
	const mostLinks = 40
	for range mostLinks {
		switch info, err := os.Lstat(path); {
		case errors.Is(err, fs.ErrNotExist) && path != "":
			return path, 0o600, nil
		case err != nil:
			return "", 0, err
		case info.Mode().IsRegular():
			return path, info.Mode().Perm(), nil
		case info.Mode()&fs.ModeSymlink == 0:
			return "", 0, fmt.Errorf("cache: %s is not a regular file", path)
		}
		link, err := os.Readlink(path)
		if err != nil {
			return "", 0, err
		}
		folder, err := filepath.EvalSymlinks(filepath.Dir(path))
		if err != nil {
			return "", 0, err
		}
		if path = link; !filepath.IsAbs(link) {
			path = filepath.Join(folder, link)
		}
	}
	return "", 0, fmt.Errorf("cache: %s is behind too many symbolic links", path)
}

// createPart first removes those of calls that were killed, which may be what has filled the disk.
func createPart(path string) (*os.File, error) {
	folder, prefix := filepath.Dir(path), filepath.Base(path)+partMark
	parts.Lock()
	defer parts.Unlock()
	files, _ := os.ReadDir(folder) // if it matters, creating will fail too
	for _, file := range files {
		if digits, ok := strings.CutPrefix(file.Name(), prefix); ok && digits != "" && strings.Trim(digits, "0123456789") == "" && !parts.names[file.Name()] {
			_ = os.Remove(filepath.Join(folder, file.Name()))
		}
	}
	f, err := os.CreateTemp(folder, prefix+"*")
	if err == nil {
		parts.names[filepath.Base(f.Name())] = true
	}
	return f, err
}

// syncFolder makes a rename last, where the system has a way to.
func syncFolder(folder string) error {
	if runtime.GOOS == "windows" {
		return nil
	}
	f, err := os.Open(folder)
	if errors.Is(err, fs.ErrPermission) { // it may be written, but not read
		return nil
	} else if err != nil {
		return err
	}
	defer f.Close()
	if err = f.Sync(); errors.Is(err, errors.ErrUnsupported) || errors.Is(err, syscall.EINVAL) {
		return nil
	}
	return err
}
