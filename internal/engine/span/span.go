// Package span hands out whole pages, and says what any address is part of.
//
// A [Space] takes regions from the OS and keeps a bitmap of each one's pages. A
// [Run] is claimed by setting its bits and freed by clearing them, which also
// joins it to its free neighbours. What is too large for a region becomes a
// [Huge] block with a mapping of its own. The [Map] leads from an address to
// the slab, run or huge block that starts there.
//
// Regions stay mapped until Close, so a goroutine that is arbitrarily late can
// still read any region's bookkeeping.
package span

import (
	"cmp"
	"errors"
	"math"

	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/osmem"
)

// ErrLimit means that a request would take the committed bytes past the limit.
// Every other error from this package is the operating system's.
var ErrLimit = errors.New("limit reached")

const annexArrays = 3

// Annex describes the memory that the layer above keeps with each region: a
// header, and then arrays with one slot for every SlotPages pages. It starts as zeros, and a
// slot may turn back to zeros while all its pages are free.
type Annex struct {
	HeaderBytes int
	SlotBytes   [annexArrays]int
	SlotPages   mem.Pages
}

// Hoard is the layer above. Spare is called before the space commits more pages to a new run, and
// reports whether it freed any. A func in its place would stop quarry.Heap being comparable.
type Hoard interface{ Spare() bool }

// Space is the memory of one heap.
//
//	committed = PageSize × dirty pages + the extents of huge blocks
//
// That never rises past the limit.
type Space struct {
	Map       Map
	Hoard     Hoard // may be nil
	limit     atom.Count
	annex     Annex
	hugePages HugePages
	regions   atom.Link[Region] // oldest first; only ever appended to
	records   atom.Link[hugeTable]

	_            [mem.CacheLine]byte // what follows is written; what precedes is read by every call
	OS           osmem.System
	committed    atom.Count
	released     atom.Count
	purging      atom.Count // goroutines that hold committed bytes which they may be about to give back
	kept         atom.Count // huge blocks that are free, and still mapped
	dense        atom.Count // the bytes in dense runs
	nextHugePage atom.Count // what dense must reach before it gets another huge page
	shunned      atom.Count // the bytes of new dense runs that are to do without one
	lastShunned  atom.Count // what that began at, if the last huge page was slow
}

// Init prepares s.
func (s *Space) Init(hugePages HugePages, annex Annex) error {
	if osmem.HugePageSize() == 0 {
		hugePages = Never
	}
	s.hugePages, s.annex = hugePages, annex
	return s.Map.init(&s.OS)
}

// Committed returns the bytes that may be resident.
func (s *Space) Committed() int64 { return s.committed.Load() }

// Released returns the bytes given back to the OS so far.
func (s *Space) Released() int64 { return s.released.Load() }

// Shortfall returns how many bytes must be released before size more fit under
// the limit. It is 0 or less if they fit now.
func (s *Space) Shortfall(size int) int64 { return int64(size) - (s.Limit() - s.committed.Load()) }

// HasLimit reports whether the space has a limit.
func (s *Space) HasLimit() bool { return s.limit.Load() != 0 }

// Limit returns the limit, or a number that nothing reaches.
func (s *Space) Limit() int64 { return cmp.Or(s.limit.Load(), math.MaxInt64) }

// SetLimit bounds the charges from now on, or with 0 ends that. It reports whether they had a bound.
// [Space.AwaitPurges] then outlasts those that have read the old one.
func (s *Space) SetLimit(bytes int64) (had bool) { return s.limit.Swap(bytes) != 0 }

// unmapped returns how much of the limit is not yet matched by address space for
// blocks. Locked memory and strict overcommit charge for all that is mapped, so
// nothing is mapped on spec beyond it.
func (s *Space) unmapped() int64 { return max(s.Limit()-(s.OS.Mapped.Load()-s.OS.Metadata.Load()), 0) }

// charge makes the size bytes at a usable, of which bytes were not yet counted
// as committed.
func (s *Space) charge(bytes int, a mem.Addr, size int) error {
	s.purging.Add(1) // the bytes may come back, and a change of the limit must wait too
	defer s.purging.Add(-1)
	if !s.committed.AddWithin(int64(bytes), s.Limit()) {
		return ErrLimit
	}
	err := s.OS.Commit(a, size)
	if err != nil {
		s.committed.Add(-int64(bytes))
	}
	return err
}

// refund counts bytes as given back to the OS.
func (s *Space) refund(bytes int) {
	s.committed.Add(-int64(bytes))
	s.released.Add(int64(bytes))
}

// Close unmaps everything. Nothing else may be using s. Memory that the OS will
// not take back stays counted as mapped.
func (s *Space) Close() error {
	err := s.closeHuge()
	for r := s.regions.Take(); r != nil; {
		next := r.Next()
		err = errors.Join(err, s.unmapRegion(r))
		r = next
	}
	s.committed.Add(-s.committed.Load())
	return errors.Join(err, s.Map.close())
}
