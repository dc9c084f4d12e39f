package percpu

import (
	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/hook"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/profile"
)

// A cache's gate says who may use its bins. Whoever moves it to gateClaimed by
// CAS is the only one to move it on, so ABA cannot hurt.
//
// The pinned goroutine raises busy and then reads the gate, with no fence. A
// goroutine on another P claims the gate, makes every thread pass a barrier, and
// then reads busy. So either the first sees the claim and stays out, or the
// second sees it busy and waits for it to leave.
//
// All but gateOpen are above any countdown, which saves the assembly a comparison.
const (
	gateOpen    = iota * 2 * profile.LongestGap
	gateAsked   // the next goroutine to come is to empty the cache
	gateClaimed // being emptied; calls go around it
	gateCooling // left empty near the limit, so that the next refusal has nothing to drain
)

// coolingCalls is how many calls go around a cooling cache. A refusal on its own P starts the
// count again.
const coolingCalls = 4096

// claim shuts the gate of a cache that may hold something.
func (c *Cache) claim() bool {
	for c.granted.Load() != 0 {
		gate := c.gate.Load()
		if gate == gateClaimed {
			break
		}
		if c.gate.CAS(gate, gateClaimed) {
			return true
		}
	}
	return false
}

// empty gives back everything in a cache that the caller has to itself, and sets
// its gate.
func (t *Table) empty(call Call, c *Cache, gate uint64) {
	for class := mem.FirstClass; class < mem.SlabClasses; class++ {
		if b := &c.bins[class]; b.cap() != 0 {
			blocks, few := b.blocks(), mem.AddrOf(&c.few[class][0])
			if hook.Enabled {
				b.linger(true)
			}
			b.top, b.base, b.end = few, few, few
			t.giveBack(call, class, blocks)
		}
	}
	for class := binClasses; class < mem.CachedClasses; class++ {
		if room := &c.stacks.room[class-binClasses]; *room != 0 {
			*room = 0
			t.flush(call, &c.stacks, class)
		}
	}
	t.lent.Add(-c.borrowed)
	c.borrowed = 0
	c.granted.Store(0)
	c.gate.Store(gate)
}

// DrainOwn empties the cache of the caller's P, and reports whether it held
// anything. It never waits.
func (t *Table) DrainOwn(call Call) bool { return t.drainOwn(call, gateOpen) }

// drainOwn needs no barrier: while the caller is pinned, nobody else is inside.
func (t *Table) drainOwn(call Call, gate uint64) bool {
	c := t.cache(Pin())
	claimed := c != nil && c.claim()
	if c != nil {
		c.coolCalls = 0
	}
	Unpin()
	if claimed {
		t.empty(call, c, gate)
	}
	return claimed
}

// Drain empties every cache, and reports whether any held something. If cool is
// set, they stay out of use for a while. It passes over a cache that is still in
// use when patience runs out.
func (t *Table) Drain(call Call, cool bool, patience *atom.Patience) bool {
	gate := uint64(gateOpen)
	if cool {
		gate = gateCooling
	}
	found := t.drainOwn(call, gate)
	found = t.Flush(call, 0, lastClass) || found // which needs nothing of a stalled user

	var claimed *Cache
	for _, c := range t.all {
		if found = found || c.granted.Load() != 0; c.claim() {
			c.nextClaimed, claimed = mem.AddrOf(claimed), c
		}
	}
	t.emptyClaimed(call, claimed, gate, patience)
	for _, c := range t.all { // others may be emptying the rest
		for c.gate.Load() == gateClaimed && patience.Pause() {
		}
	}
	return found
}

// emptyClaimed empties a list of caches whose gates the caller has claimed. It reports
// whether it left any.
func (t *Table) emptyClaimed(call Call, list *Cache, gate uint64, patience *atom.Patience) (left bool) {
	if list != nil {
		t.fence()
	}
	for c := list; c != nil; c = list {
		if list = mem.At[Cache](c.nextClaimed); c.awaitLeave(patience) {
			t.empty(call, c, gate)
		} else {
			c.gate.Store(gateAsked)
			left = true
		}
	}
	return left
}

// fence makes every thread pass a barrier. If the OS has none, it stops the world.
func (t *Table) fence() {
	if !t.sys.Barrier() {
		awaitUnpin()
	}
}

func (c *Cache) awaitLeave(patience *atom.Patience) bool {
	for c.busy.Raised() {
		if !patience.Pause() {
			return false
		}
	}
	return true
}

// Sweep asks every cache to empty itself on its next use. If giveBack is set, it empties
// those that have not been used since the last Sweep, and in any case those that have not
// for long. It reports whether another Sweep has work to do, if nothing else happens.
func (t *Table) Sweep(call Call, giveBack bool) (more bool) {
	const longUnused = 12
	t.settled.Store(0)
	t.Flush(call, 0, lastClass) // the spans can tell which of their pages stay idle
	var idle *Cache
	for _, c := range t.all {
		if c.unused++; c.gate.Load() != gateAsked {
			c.unused = 0
		}
		switch {
		case c.granted.Load() == 0:
		case (giveBack || c.unused >= longUnused) && c.gate.CAS(gateAsked, gateClaimed):
			c.nextClaimed, idle = mem.AddrOf(idle), c
		default:
			c.gate.CAS(gateOpen, gateAsked)
			more = true
		}
	}
	return t.emptyClaimed(call, idle, gateOpen, new(atom.Patience)) || more
}

// Aged returns about how many bytes are in the caches that a Sweep would empty now.
func (t *Table) Aged() (bytes int64) {
	for _, c := range t.all {
		if c.gate.Load() == gateAsked {
			bytes += c.bytes(0, lastClass)
		}
	}
	return bytes
}
