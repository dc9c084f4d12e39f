//go:build unix

package trace

import (
	"fmt"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// loadFile copies a file into anonymous memory, which the kernel cannot drop
// from the resident set as it can a file's pages.
func loadFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	data, err := unix.Mmap(-1, 0, int(info.Size()), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		return nil, fmt.Errorf("mapping memory for %s: %w", path, err)
	}
	_, err = io.ReadFull(f, data)
	return data, err
}
