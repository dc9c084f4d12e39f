package percpu

import (
	"math/bits"

	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/hook"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// A cache's gate says who may use its bins. Whoever moves it to gateClaimed by
// CAS is the only one to move it on, so ABA cannot hurt.
//
// The pinned goroutine raises busy and then reads the gate, with no fence. A
// goroutine on another P claims the gate, makes every thread pass a barrier, and
// then reads busy. So either the first sees the claim and stays out, or the
// second sees it busy and waits for it to leave.
//
// Before it touches the gaps or the cache's room, the pinned goroutine does put a fence
// between the two. So those can be taken from it with no barrier.
//
// All but gateOpen are above any countdown, which saves the assembly a comparison.
const (
	gateOpen    = iota * 2 * weedLater
	gateAsked   // the next goroutine to come is to empty the cache
	gateClaimed // being emptied; calls go around it
	gateCooling // left empty near the limit, so that the next refusal has nothing to drain
)

const (
	// coolingCalls is how many calls go around a cooling cache. A refusal on
	// its own P starts the count again.
	coolingCalls = 4096
	// worthAPause is the least idle cache room for which Sweep stops the world,
	// on a system that has no cheaper barrier.
	worthAPause = 256 << 10
)

// pSet is a set of Ps.
type pSet [MaxCaches / 64]uint64

func (s *pSet) add(p mem.P) { s[p/64] |= 1 << (p % 64) }

func (s *pSet) all(yield func(mem.P) bool) {
	for i, word := range s {
		for ; word != 0; word &= word - 1 {
			if !yield(mem.P(i*64 + bits.TrailingZeros64(word))) {
				return
			}
		}
	}
}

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
			blocks, held := b.blocks(), b.held
			if hook.Enabled {
				b.linger(true)
			}
			b.top, b.end, b.held = b.base, b.base, 0
			t.giveBack(call, class, blocks)
			t.store.LetGo(class, held)
		}
	}
	c.runs.empty(call, c.swept.Swap(0) != 0)
	t.keepOnly(c, 0)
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

	var mine, others pSet
	claimed, contested := false, false
	for p, c := range t.all {
		if c.claim() {
			mine.add(p)
			claimed = true
		} else if c.granted.Load() != 0 {
			others.add(p)
			contested = true
		}
	}
	if claimed {
		t.emptyClaimed(call, &mine, gate, true, patience)
	}
	if contested {
		found = t.drainAfterOthers(call, &others, gate, patience) || found
	}
	return found || claimed
}

// drainAfterOthers is Drain for the caches that others have claimed. One of them may be
// taking only the gaps.
func (t *Table) drainAfterOthers(call Call, others *pSet, gate uint64, patience *atom.Patience) (found bool) {
	for p := range others.all {
		c := t.caches[p].Load()
		for c.gate.Load() == gateClaimed && patience.Pause() {
			found = true
		}
		if c.claim() {
			var mine pSet
			mine.add(p)
			t.emptyClaimed(call, &mine, gate, true, patience)
			found = true
		}
	}
	return found
}

// emptyClaimed empties the caches whose gates the caller has claimed. It reports
// whether it left any that are worth another try.
func (t *Table) emptyClaimed(call Call, claimed *pSet, gate uint64, mayPause bool, patience *atom.Patience) (left bool) {
	fenced := t.sys.Barrier()
	if !fenced && mayPause {
		awaitUnpin()
		fenced = true
	}
	for p := range claimed.all {
		c := t.caches[p].Load()
		if fenced && c.awaitLeave(patience) {
			t.empty(call, c, gate)
		} else {
			c.gate.Store(gateAsked)
			left = fenced
		}
	}
	return left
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
	var idle pSet
	var stranded int64
	claimed := false
	for p, c := range t.all {
		c.takings.TakeUpTo(1)
		if c.unused++; c.gate.Load() != gateAsked {
			c.unused = 0
		}
		switch granted := c.granted.Load(); {
		case granted == 0:
		case (giveBack || c.unused >= longUnused) && c.gate.CAS(gateAsked, gateClaimed):
			idle.add(p)
			stranded += granted
			claimed = true
			c.drains.Store(0)
		default:
			c.swept.Store(1)
			c.gate.CAS(gateOpen, gateAsked)
			more = true
		}
	}
	return claimed && t.emptyClaimed(call, &idle, gateOpen, stranded >= worthAPause, new(atom.Patience)) || more
}

// Aged returns about how many bytes are in the caches that a Sweep would empty now.
func (t *Table) Aged() (inGaps, inBins int64) {
	for _, c := range t.all {
		if c.granted.Load() != 0 && c.gate.Load() == gateAsked {
			inGaps += int64(c.runs.gaps.bytes)
			for class := range mem.SlabClasses {
				inBins += int64(max(c.bins[class].len(), 0) * c.bins[class].size)
			}
		}
	}
	return inGaps, inBins
}
