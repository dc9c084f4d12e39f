package container

import (
	"slices"
	"sync"

	"github.com/quarry-alloc/quarry/internal/mem"
)

// walk yields every full slot, and lets yield change the index.
//
// It takes the tables in the order of their hashes. During a walk tables only split,
// so where one ended another still begins, and no key crosses that line. Within a
// table, slots stay put until it is rebuilt; just before that, the index
// bookmarks the keys that the walk has yet to reach (see cursors.detach).
func (x *index[S]) walk(yield func(*S) bool) {
	if x.len == 0 {
		return
	}
	c := x.cursors.open()
	defer x.cursors.close(c)
	for start := hash(0); !c.stopped; {
		t := x.dir[x.entry(start)]
		start += 1 << (64 - x.depth + t.span)
		if !c.walkTable(t.groups, x.mask, yield) || start == 0 {
			return
		}
	}
}

// A cursor is the position of one walk.
type cursor[S any] struct {
	groups  mem.Addr    // the table being read; 0 once it has been rebuilt
	next    uint        // the number of the first slot in it not yet reached
	marks   []func() *S // the keys that were not yet reached when it was rebuilt
	stopped bool        // the index was cleared
	inUse   bool        // guarded by cursors.mu
}

func (c *cursor[S]) walkTable(groups mem.Addr, mask uint, yield func(*S) bool) bool {
	c.groups = groups
	for n := uint(0); n <= mask && c.groups != 0; n++ {
		g := groupAt[S](groups, n)
		for full := g.tags.full(); full != 0; full = full.rest() & g.tags.full() {
			i := full.first()
			c.next = n*groupSlots + i + 1
			if !yield(&g.slots[i]) {
				return false
			}
			if c.groups == 0 {
				break
			}
		}
	}
	for len(c.marks) > 0 {
		s := c.marks[0]()
		c.marks = c.marks[1:]
		if s != nil && !yield(s) {
			return false
		}
	}
	return true
}

// cursors tracks the walks in progress, and keeps finished cursors for reuse.
// Concurrent readers share mu; a writer has the whole map to itself.
type cursors[S any] struct {
	mu  sync.Mutex
	all []*cursor[S]
}

func (cs *cursors[S]) open() *cursor[S] {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	for _, c := range cs.all {
		if !c.inUse {
			*c = cursor[S]{inUse: true}
			return c
		}
	}
	c := &cursor[S]{inUse: true}
	cs.all = append(cs.all, c)
	return c
}

func (cs *cursors[S]) close(c *cursor[S]) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	*c = cursor[S]{}
}

// detach moves every walk of a table that is about to be rebuilt onto bookmarks.
// Those live on Go's heap, so that iterating cannot fail.
func (cs *cursors[S]) detach(x *index[S], groups mem.Addr) {
	for _, c := range cs.all {
		if c.groups == groups {
			c.groups = 0
			for s := range x.slots(groups, c.next) {
				c.marks = append(c.marks, x.keys.bookmark(s))
			}
		}
	}
}

func (cs *cursors[S]) anyOpen() bool {
	return slices.ContainsFunc(cs.all, func(c *cursor[S]) bool { return c.inUse })
}

// stop ends every walk.
func (cs *cursors[S]) stop() {
	for _, c := range cs.all {
		c.groups, c.marks, c.stopped = 0, nil, true
	}
}
