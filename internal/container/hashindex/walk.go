package hashindex

import (
	"math/rand/v2"

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// Walk yields every full slot, and lets yield change the index.
//
// It takes the tables in the order of their hashes, going round from a random one. During a
// walk tables only split, so where one ended another still begins, and no key crosses that
// line. Within a table, slots stay put until it is rebuilt; just before that, the index
// bookmarks the keys that the walk has yet to reach (see detach).
func (x *Index[S]) Walk(yield func(*S) bool) {
	if x.Guard.Read(); x.Len == 0 {
		return
	}
	c := x.Cursors.Open()
	defer x.Cursors.Close(c)
	h := x.randomPlace()
	*c = cursor[S]{firstGroup: h.Probe(x.Mask).Group, firstSlot: uint(h % GroupSlots)}
	first := Hash(x.head(h)) << (64 - x.depth)
	for at := first; !c.stopped; {
		t := x.dir[x.entry(at)]
		at += 1 << (64 - x.depth + t.span)
		if !c.walkTable(x, t.groups, yield) || at == first {
			return
		}
	}
}

// randomPlace returns the hash of a group that has a key, unless that takes longer than a scan.
// Scanning on from an empty group would favour the keys that follow gaps. Deleting those widens
// the gaps, so that draining a map by its first key would take ever longer scans.
func (x *Index[S]) randomPlace() Hash {
	for tries := len(x.dir) * int(x.Mask+1) / 8; ; tries-- {
		h := Hash(rand.Uint64())
		if tries == 0 || GroupAt[S](x.TableFor(h), h.Probe(x.Mask).Group).Tags.full() != 0 {
			return h
		}
	}
}

// A cursor is the position of one walk. It takes a table's groups, and each group's slots, in
// a circle from where it began.
type cursor[S any] struct {
	firstGroup, firstSlot uint

	groups  mem.Addr    // the table being read; 0 once it has been rebuilt
	passed  uint        // how many of its slots the walk has reached
	marks   []func() *S // the keys that were not yet reached when it was rebuilt
	stopped bool        // the index was cleared
}

func (c *cursor[S]) walkTable(x *Index[S], groups mem.Addr, yield func(*S) bool) bool {
	c.groups = groups
	turn := -8 * int(c.firstSlot)
	for n, mask := uint(0), x.Mask; n <= mask && c.groups != 0; n++ {
		g := GroupAt[S](groups, (c.firstGroup+n)&mask)
		for full := g.Tags.turned(turn).full(); full != 0; full = full.Rest() {
			i, before := full.First(), g.Tags
			c.passed = n*GroupSlots + i + 1
			if !yield(&g.Slots[(c.firstSlot+i)%GroupSlots]) {
				return false
			}
			if x.Guard.Read(); c.groups == 0 {
				break
			}
			if g.Tags != before { // a branch, so that the next step need not wait for the load
				full &= g.Tags.turned(turn).full() | full&-full
			}
		}
	}
	for len(c.marks) > 0 {
		s := c.marks[0]()
		c.marks = c.marks[1:]
		if s != nil && !yield(s) {
			return false
		}
		x.Guard.Read()
	}
	return true
}

// detach moves every walk of a table that is about to be rebuilt onto bookmarks.
// Those live on Go's heap, so that iterating cannot fail.
func (x *Index[S]) detach(groups mem.Addr) {
	for c := range x.Cursors.Each {
		if c.groups != groups {
			continue
		}
		c.groups = 0
		for n := c.passed; n/GroupSlots <= x.Mask; n++ {
			g, i := GroupAt[S](groups, (c.firstGroup+n/GroupSlots)&x.Mask), (c.firstSlot+n)%GroupSlots
			if g.Tags.isFull(i) {
				c.marks = append(c.marks, x.keys.Bookmark(&g.Slots[i]))
			}
		}
	}
}

// stopWalks ends every walk.
func (x *Index[S]) stopWalks() {
	for c := range x.Cursors.Each {
		c.groups, c.marks, c.stopped = 0, nil, true
	}
}
