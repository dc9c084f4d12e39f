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
			blocks, held, few := b.blocks(), b.held, mem.AddrOf(&c.few[class][0])
			if hook.Enabled {
				b.linger(true)
			}
			b.top, b.base, b.end, b.held, b.mayHold = few, few, few, 0, false
			t.giveBack(call, class, blocks)
			t.store.LetGo(class, held)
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
	found = t.FlushAll(call) || found // which needs nothing of a stalled user

	var mine, others pSet
	for p, c := range t.all {
		if c.claim() {
			mine.add(p)
		} else if c.granted.Load() != 0 {
			others.add(p)
		}
	}
	if mine != (pSet{}) {
		t.emptyClaimed(call, &mine, gate, true, patience)
		found = true
	}
	for p := range others.all {
		for found = true; t.caches[p].Load().gate.Load() == gateClaimed && patience.Pause(); {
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
	t.settled.Store(0)
	t.FlushAll(call) // the spans can tell which of their pages stay idle
	var idle pSet
	var stranded int64
	claimed := false
	for p, c := range t.all {
		if c.unused++; c.gate.Load() != gateAsked {
			c.unused = 0
		}
		switch granted := c.granted.Load(); {
		case granted == 0:
		case (giveBack || c.unused >= longUnused) && c.gate.CAS(gateAsked, gateClaimed):
			idle.add(p)
			stranded += granted
			claimed = true
		default:
			c.gate.CAS(gateOpen, gateAsked)
			more = true
		}
	}
	return claimed && t.emptyClaimed(call, &idle, gateOpen, stranded >= worthAPause, new(atom.Patience)) || more
}

// Aged returns about how many bytes are in the bins that a Sweep would empty now.
func (t *Table) Aged() (inBins int64) {
	for _, c := range t.all {
		if c.granted.Load() != 0 && c.gate.Load() == gateAsked {
			for class := range mem.SlabClasses {
				inBins += int64(max(c.bins[class].len(), 0) * c.bins[class].size)
			}
		}
	}
	return inBins
}
