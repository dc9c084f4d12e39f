// Package osmem makes the engine's calls to the operating system.
//
// Memory is in one of three states:
//
//	unmapped --Map--> reserved --Commit--> usable --Purge--> reserved
//
// Reserved memory costs only address space and must not be touched. Memory
// reads as zero the first time it is committed; after a purge it does so only
// if [PurgeZeroes] says so. Committing usable memory leaves it as it is.
//
// A file per OS supplies these, none of which may take a lock in Go:
//
//	const needsCommit bool // false if reserved memory is usable as it is
//	const purgeZeroes bool
//	func sysMap(size int) (mem.Addr, error)     // anywhere; aligned to an OS page
//	func sysUnmap(a mem.Addr, size int) error   // always one whole mapping
//	func sysCommit(a mem.Addr, size int) error  // within one mapping
//	func sysPurge(a mem.Addr, size int) error   // whole OS pages of one mapping, some maybe reserved
//	func sysBarrier() bool                      // false if there is none
//
// Linux has a few more, for which sys_notlinux.go stands in.
package osmem

import (
	"errors"
	"os"
	"runtime"
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/hook"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// Supported reports whether a heap can run on this platform. Each of these has a file.
const Supported = (runtime.GOARCH == "amd64" || runtime.GOARCH == "arm64") && (isLinux || runtime.GOOS == "darwin" ||
	runtime.GOOS == "ios" || runtime.GOOS == "freebsd" || runtime.GOOS == "windows")

var errInjected = errors.New("failure injected by a test")

// System makes the calls for one heap, and keeps count.
type System struct {
	Mapped   atom.Count // bytes of address space
	Metadata atom.Count // the part of Mapped that holds bookkeeping
	Calls    atom.Count
}

// PageSize returns the page size of the OS.
func PageSize() int {
	if hook.Enabled && hook.PageSize != 0 {
		return hook.PageSize
	}
	return os.Getpagesize()
}

// WholePages returns the bounds of the OS pages that lie wholly in a range. If there are none,
// from is not below to.
func WholePages(a mem.Addr, size int) (from, to mem.Addr) {
	page := mem.Addr(PageSize())
	return mem.RoundUp(a, page), a.Add(size) &^ (page - 1)
}

// PurgeZeroes reports whether purged memory reads as zero when next committed.
func PurgeZeroes() bool { return purgeZeroes && (!hook.Enabled || !hook.PurgeKeeps) }

// begin counts a system call, and returns an error if a test wants it to fail.
func (s *System) begin(call string) error {
	s.Calls.Add(1)
	if hook.Enabled && hook.Fail != nil && hook.Fail(call) {
		return errInjected
	}
	return nil
}

// Map reserves size bytes.
func (s *System) Map(size int) (mem.Addr, error) {
	if err := s.begin("map"); err != nil {
		return 0, err
	}
	a, err := hook.MapPages(size, sysMap, sysUnmap)
	if err == nil {
		s.Mapped.Add(int64(size))
	}
	return a, err
}

// Spare returns the most bytes to map before they are needed. Go's runtime dies if it is refused
// address space, so under a limit on that, this is an eighth of what is left.
func (s *System) Spare() int { return int(min(sysAddressSpace(s.Mapped.Load())/8, 1<<30)) }

// Unmap gives back a whole mapping. On failure it is still mapped.
func (s *System) Unmap(a mem.Addr, size int) error {
	if err := s.begin("unmap"); err != nil {
		return err
	}
	err := sysUnmap(a, size)
	if err == nil {
		s.Mapped.Add(-int64(size))
	}
	return err
}

// Commit makes reserved memory usable.
func (s *System) Commit(a mem.Addr, size int) error {
	if !needsCommit && (!hook.Enabled || hook.Fail == nil) {
		return nil
	}
	if err := s.begin("commit"); err != nil {
		return err
	}
	return sysCommit(a, size)
}

// Purge gives back the physical memory behind whole OS pages. On failure they
// are still usable, with unspecified contents.
func (s *System) Purge(a mem.Addr, size int) error {
	if err := s.begin("purge"); err != nil {
		return err
	}
	if hook.Enabled && hook.PurgeKeeps {
		return nil
	}
	return sysPurge(hook.PagesTouched(a, size))
}

// Discard gives back the physical memory behind the whole OS pages in a range of
// bookkeeping, where the OS can do that and leave them usable. They then read
// either as they did or as zero.
func (s *System) Discard(a mem.Addr, size int) {
	from, to := WholePages(a, size)
	if !needsCommit && purgeZeroes && from < to {
		_ = s.Purge(from, int(to-from)) // a failure only leaves them resident
	}
}

// Remap resizes a whole mapping without copying it. On failure it is unchanged.
func (s *System) Remap(a mem.Addr, size, newSize int, mayMove bool) (mem.Addr, error) {
	if err := s.begin("remap"); err != nil {
		return 0, err
	}
	if hook.Enabled && hook.PageSize != 0 {
		mayMove = false // the new address would not be aligned to the simulated page
	}
	moved, err := sysRemap(a, size, newSize, mayMove)
	if err == nil {
		s.Mapped.Add(int64(newSize - size))
	}
	return moved, err
}

// Barrier makes every thread of the process pass a full memory barrier, without
// stopping any. It reports false if the OS cannot.
func (s *System) Barrier() bool {
	return s.begin("barrier") == nil && (hook.Enabled && hook.Pin != nil || sysBarrier())
}

// New maps a zeroed T, which must hold no Go pointers, for bookkeeping.
func New[T any](s *System) (p *T, err error) {
	size := int(unsafe.Sizeof(*p))
	a, err := s.MapWithMetadata(size, size)
	return mem.At[T](a), err
}

// Delete unmaps what New returned.
func Delete[T any](s *System, p *T) error {
	return s.UnmapWithMetadata(mem.AddrOf(p), int(unsafe.Sizeof(*p)), int(unsafe.Sizeof(*p)))
}

// MapWithMetadata reserves size bytes that start with so many usable, zeroed ones for bookkeeping.
func (s *System) MapWithMetadata(size, metadata int) (mem.Addr, error) {
	a, err := s.Map(size)
	if err != nil {
		return 0, err
	}
	if err := s.Commit(a, metadata); err != nil {
		_ = s.Unmap(a, size) // if this fails too, Mapped goes on counting it
		return 0, err
	}
	// Bookkeeping is touched sparsely, and the kernel merges adjacent mappings
	// into ranges large enough for huge pages.
	s.HugePages(a, size, false)
	s.Metadata.Add(int64(metadata))
	return a, nil
}

// UnmapWithMetadata gives back what MapWithMetadata returned.
func (s *System) UnmapWithMetadata(a mem.Addr, size, metadata int) error {
	err := s.Unmap(a, size)
	if err == nil {
		s.Metadata.Add(-int64(metadata))
	}
	return err
}

// Ensure returns what link points to, mapping a zeroed T for it if it is nil.
// Of the goroutines that race to do so, one wins and the rest use its T.
func Ensure[T any](s *System, link *atom.Link[T]) (*T, error) {
	if p := link.Load(); p != nil {
		return p, nil
	}
	p, err := New[T](s)
	if err != nil {
		return nil, err
	}
	if !link.Publish(p) {
		_ = Delete(s, p) // if this fails, Mapped goes on counting it
	}
	return link.Load(), nil
}
