package main

// This file checks the heap's statistics.

import (
	"cmp"
	"errors"
	"os"
	"slices"
	"time"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// checkRunningStats checks what must hold even while other calls are running.
func checkRunningStats(h heap, limit int64, c *counts) quarry.Stats {
	s := h.Stats()
	if limit > 0 && s.Committed > limit {
		fail(overLimit, "the limit is %d: %+v", limit, s)
	}
	if min(s.InUse, s.Committed, s.Mapped, s.Cached, s.Free, s.Metadata, s.Released, s.Refusals, s.Syscalls) < 0 {
		fail(badAccounts, "a negative figure in %+v", s)
	}
	previous := 0
	for _, class := range h.ClassStats() {
		if class.Size <= previous || min(class.Live, class.Cached, class.Free) < 0 {
			fail(badAccounts, "class %+v, after the class of size %d", class, previous)
		}
		previous = class.Size
	}
	c[statsReads]++
	return s
}

// An extent is the address range of a live block.
type extent struct{ start, end uintptr }

// An auditor compares the heap's accounts with the blocks that the workers hold.
type auditor struct {
	heap    heap
	limit   int64
	last    quarry.Stats
	extents []extent // reused, to keep the program's own memory level
}

// audit must be called while no worker is running.
func (a *auditor) audit(workers []*worker, c *counts) quarry.Stats {
	var inUse int64
	bySize := map[int]int64{}
	a.extents = a.extents[:0]
	for _, w := range workers {
		for _, list := range w.blocks {
			for _, b := range list {
				inUse += int64(cap(b.data))
				bySize[cap(b.data)]++
				a.extents = append(a.extents, extent{address(b.data), address(b.data) + uintptr(cap(b.data))})
			}
		}
	}

	slices.SortFunc(a.extents, func(x, y extent) int { return cmp.Compare(x.start, y.start) })
	for i := 1; i < len(a.extents); i++ {
		if x, y := a.extents[i-1], a.extents[i]; y.start < x.end {
			fail(overlapping, "%#x to %#x and %#x to %#x are both live", x.start, x.end, y.start, y.end)
		}
	}

	s := checkRunningStats(a.heap, a.limit, c)
	switch {
	case s.InUse != inUse:
		fail(badAccounts, "the workers hold %d bytes: %+v", inUse, s)
	case s.InUse+s.Cached+s.Free != s.Committed || s.Committed > s.Mapped:
		fail(badAccounts, "want InUse + Cached + Free = Committed <= Mapped: %+v", s)
	case s.Refusals < c[refusals]:
		fail(badAccounts, "the workers were refused %d times: %+v", c[refusals], s)
	case s.Released < a.last.Released || s.Refusals < a.last.Refusals || s.Syscalls < a.last.Syscalls:
		fail(badAccounts, "a running total fell from %+v to %+v", a.last, s)
	}
	for _, class := range a.heap.ClassStats() {
		// A block of whole pages need not belong to the class of its size.
		held := bySize[class.Size]
		if class.Live > held || class.Live < held && class.Size%mem.TileSize != 0 {
			fail(badAccounts, "the workers hold %d blocks of class %+v", held, class)
		}
	}
	a.last = s
	c[audits]++
	return s
}

// checkEmpty checks a heap whose every block has been freed, and closes it. It
// returns the statistics from just before that.
func (a *auditor) checkEmpty(c *counts, patience time.Duration) quarry.Stats {
	a.audit(nil, c)
	if a.limit > 0 {
		// Whatever the heap holds is idle now, so it must make way.
		size := int(min(a.limit/2, largest))
		data, err := a.heap.Alloc(size, 0)
		if err != nil {
			fail(refused, "Alloc of %d bytes from an empty heap: %v", size, err)
		}
		a.heap.Free(data)
	}
	s := a.releaseAll(c, patience)
	if err := a.heap.Close(); err != nil {
		fail(refused, "Close: %v", err)
	}
	if _, err := a.heap.Alloc(1, 0); !errors.Is(err, api.ErrClosed) {
		fail(accepted, "Alloc after Close gave error %v", err)
	}
	return s
}

// releaseAll checks that an empty heap can give all its memory back. Release
// may need another try, because it does not wait for what the heap's own
// background sweep has in hand.
func (a *auditor) releaseAll(c *counts, patience time.Duration) quarry.Stats {
	for start := time.Now(); ; time.Sleep(10 * time.Millisecond) {
		release(a.heap, c)
		s := a.audit(nil, c)
		// An OS page that is larger than the heap's cannot always be given back.
		if s.Committed == 0 || s.Cached == 0 && os.Getpagesize() > mem.PageSize {
			return s
		}
		if time.Since(start) > patience {
			fail(stranded, "every block is free, but after Release: %+v", s)
		}
	}
}
