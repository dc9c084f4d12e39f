package percpu

import (
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
)

// Gaps pack well only if one cache has all the free pages among its blocks. The best
// of a few is a poor choice while the spans have better ones: large gaps get split,
// and small free runs elsewhere never get used. So on a miss a cache gathers all
// the idle pages. It leaves those that a sweep has marked, or they would never go
// back to the OS, unless the heap has since been short of pages.
//
// It cannot if they are too many, or if the blocks that it frees come from other Ps
// that are at work, since their neighbours are then in other caches. It turns picky
// for a while instead: it keeps little, and uses a gap only for its own class.

const (
	pickyMisses = 1024
	pickyRoom   = 1 << 20
	shedEvery   = 64 // misses, for a picky cache that is filling up

	// Over one free in strayWeight from other Ps is too many.
	strayWeight = 8
	mostStrays  = 64 * strayWeight
)

// mood is what decides whether a cache is picky.
type mood struct {
	picky     int   // the misses left until it is not
	short     bool  // the spans have had no room since the last miss
	strays    int   // rises with each free of a block from another P, and falls with the others
	strayFrom mem.P // where the last was from
	seenUse   int64 // of that P's cache, at the last miss
	seenBusy  int   // misses in a row at which that had changed
}

func (m *mood) countFree(from, own mem.P) {
	if from == own {
		m.strays = max(m.strays-1, 0)
	} else {
		m.strays, m.strayFrom = min(m.strays+strayWeight, mostStrays), from
	}
}

// countMiss tells sharing from a goroutine that has changed its P, and left the old
// one idle. It is safe to call while pinned.
func (t *Table) countMiss(m *mood) {
	if m.picky > 1 {
		m.picky--
		return
	}
	m.picky = 0
	other := t.cache(m.strayFrom)
	if m.strays < mostStrays/2 || other == nil || other.use() == m.seenUse {
		m.seenBusy = 0
		return
	}
	if m.seenUse, m.seenBusy = other.use(), m.seenBusy+1; m.seenBusy > 1 {
		m.picky = pickyMisses
	}
}

// use returns a number that changes as the cache is used. It reads the user's fields
// while that may be writing them, so it is only advice.
func (c *Cache) use() int64 { return c.untilWeed - c.armed + c.countdown - c.runs.out }

// gather moves all the idle pages into the gaps of the caller's cache, and reports
// whether there were any. If they do not fit, it makes the cache picky instead.
func (t *Table) gather(withAged bool) (some bool) {
	const most = maxNodes * 3 / 4
	runs, bytes := 0, 0
	for run := range t.space.IdleRuns(withAged) {
		if runs, bytes = runs+1, bytes+run.Pages.Bytes(); runs > most || bytes > sharedBytes {
			break
		}
	}
	c := t.pinAndEnter()
	if c == nil {
		return false
	}
	fit := runs <= min(most, c.runs.gaps.spareNodes()) && t.makeRoom(c, bytes, 0)
	if !fit {
		c.runs.picky = pickyMisses
	}
	if c.exit(); !fit || runs == 0 {
		return false
	}
	t.space.Purging(func() {
		for run := range t.space.IdleRuns(withAged) {
			if run.ClaimIdle() {
				if !t.adopt(run) {
					return
				}
				some = true
			}
		}
	})
	return some
}

// adopt adds a run to the gaps of whichever P the caller is on by now, or frees it.
func (t *Table) adopt(run span.Run) (kept bool) {
	if c := t.pinAndEnter(); c != nil {
		if kept = c.runs.hasRoom(run.Pages.Bytes()); kept {
			c.runs.gaps.add(run)
		}
		c.exit()
	}
	if !kept {
		run.Free()
	}
	return kept
}
