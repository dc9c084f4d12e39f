package percpu

import (
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
	"github.com/quarry-alloc/quarry/sizeclass"
)

// A block too large for a slab is a run of pages. A cache holds no such blocks, but
// only their pages, as gaps. To the spans those are taken; in the page map they have
// no entry, which is how a second free is refused.

// runs is the part of a cache for those blocks. It belongs to a user that has
// entered with a fence, or to whoever has claimed the gate.
type runs struct {
	room   int   // the most bytes in gaps; while it is 0, gaps is not ready
	out    int64 // usable bytes handed out of the gaps, less those freed into them
	missed bool  // whether an allocation has missed since the room last grew
	mood
	gaps gaps
}

// fits reports whether the cache has a gap that it will use for a class.
func (r *runs) fits(class mem.Class) bool {
	lists := r.gaps.listsFor(class)
	return lists&1 != 0 || lists != 0 && r.picky == 0
}

// PopRun returns a block of a cached class that is too large for a slab, or 0 if the
// caller must take the slow path.
func (t *Table) PopRun(class mem.Class, zero bool) (a mem.Addr, usable int) {
	usable, caches := sizeclass.Size(class), &t.caches // a nil t must fault here, and not while pinned
	if c := caches[min(Pin(), MaxCaches)].Load(); c != nil {
		if c.enterAll() && c.runs.fits(class) && c.countdown > int64(usable) {
			c.countdown -= int64(usable)
			a = t.cutRun(c, class, usable)
		}
		c.leave()
		if zero && a != 0 {
			a.Zero(usable) // while pinned, so that Close cannot unmap it
		}
	}
	Unpin()
	return a, usable
}

func (t *Table) cutRun(c *Cache, class mem.Class, usable int) mem.Addr {
	run := c.runs.gaps.cut(class, mem.PagesFor(usable))
	c.runs.out += int64(usable)
	t.pages.SetCached(run, span.PlainRunEntry(run.Start, class), c.p)
	return run.Start
}

// pushRun frees the block at a into the gaps, if it is a run and they have room.
func (t *Table) pushRun(c *Cache, a mem.Addr, entry span.Entry, key span.Key) bool {
	usable := sizeclass.Size(entry.Class())
	if !entry.Cacheable() || entry.Offset(a) != 0 || !c.mayUseAll() || !c.runs.hasRoom(usable) {
		return false
	}
	t.pages.ClearCached(a)
	c.keep(a, key, usable)
	return true
}

func (r *runs) hasRoom(usable int) bool {
	bytes := r.gaps.bytes + mem.PagesFor(usable).Bytes()
	return bytes <= r.room && (r.picky == 0 || bytes <= pickyRoom) && r.gaps.spareNodes() > 0
}

// keep adds the pages of a block to gaps that have room.
func (c *Cache) keep(a mem.Addr, key span.Key, usable int) {
	c.runs.gaps.add(key.Run(a, mem.PagesFor(usable)))
	c.runs.out -= int64(usable)
	c.runs.countFree(key.P(), c.p)
}

// GetRun is the slow way to cut a block from the cache's gaps. It returns 0 if none
// will do, and the caller must go to the spans.
func (t *Table) GetRun(call Call, class mem.Class) mem.Addr {
	for again := true; ; again = false {
		c := t.enter(call)
		if c == nil {
			return 0
		}
		r := &c.runs
		if r.fits(class) {
			a := t.cutRun(c, class, sizeclass.Size(class))
			c.exit()
			return a
		}
		r.missed = true
		t.countMiss(&r.mood)
		// A cache that has freed nothing has no room, and no use for more gaps.
		gather := again && r.picky == 0 && r.room != 0
		withAged := r.short
		r.short = false
		clogged := r.picky != 0 && r.picky%shedEvery == 0 && r.gaps.bytes > pickyRoom/2
		c.exit()
		if clogged {
			t.shedGaps()
		}
		if !gather || !t.gather(withAged) {
			return 0
		}
	}
}

// makeRoom reports whether the gaps have, or can get, room for more bytes. If it has
// to ask, it asks for some extra.
func (t *Table) makeRoom(c *Cache, more, extra int) bool {
	r := &c.runs
	short := r.gaps.bytes + more - r.room
	if short <= 0 {
		return true
	}
	if !t.grant(c, int64(short+extra)) {
		return false
	}
	if r.room == 0 {
		r.gaps.reset()
	}
	r.room += short + extra
	return true
}

// PutRun is the slow way to free a run, whose entry the caller has withdrawn. The
// room for gaps grows only if allocations miss too, so a consumer hoards nothing.
func (t *Table) PutRun(call Call, a mem.Addr, key span.Key, usable int) {
	run := key.Run(a, mem.PagesFor(usable))
	if c := t.enter(call); c != nil {
		r, bytes := &c.runs, run.Pages.Bytes()
		if r.missed && (r.picky == 0 || r.room < pickyRoom) && t.makeRoom(c, bytes, bytes) {
			r.missed = false
		}
		kept := r.hasRoom(usable)
		if kept {
			c.keep(a, key, usable)
		}
		if c.exit(); kept {
			return
		}
	}
	run.Free()
	call.Count(-usable)
}

// shedGaps frees the gaps of the caller's cache, so that they join the free pages
// around them.
func (t *Table) shedGaps() {
	t.space.Purging(func() {
		var batch [32]span.Run
		for n, left := len(batch), maxNodes; n == len(batch) && left > 0; left -= n {
			c := t.pinAndEnter()
			if c == nil {
				return
			}
			for n = 0; n < len(batch) && c.runs.gaps.bytes != 0; n++ {
				batch[n] = c.runs.gaps.takeAny()
			}
			c.exit()
			for _, run := range batch[:n] {
				run.Free()
			}
		}
	})
}

// ShedAt frees the gap that starts at a, if the caller's cache has one, so that the
// block before it can grow.
func (t *Table) ShedAt(a mem.Addr) {
	t.shedOne(func(r *runs) (run span.Run) {
		if id := *r.gaps.edge(a); r.gaps.node(id).start == a {
			run = r.gaps.take(id)
		}
		return run
	})
}

// shedOne frees the pages that pick takes from the gaps of the caller's cache, and
// reports whether there were any. pick is called while pinned.
func (t *Table) shedOne(pick func(*runs) span.Run) (some bool) {
	t.space.Purging(func() {
		if c := t.pinAndEnter(); c != nil {
			run := pick(&c.runs)
			c.exit()
			if some = run.Pages != 0; some {
				run.Free()
			}
		}
	})
	return some
}

// empty frees the gaps of a cache that the caller has to itself, and its room. If a
// sweep is the cause, it missed these pages, so they are marked for the next.
func (r *runs) empty(call Call, swept bool) {
	for r.gaps.bytes != 0 {
		run := r.gaps.takeAny()
		if swept {
			run.Age()
		}
		run.Free()
	}
	if r.out != 0 {
		call.Count(int(r.out))
	}
	r.room, r.out = 0, 0
}
