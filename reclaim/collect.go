package reclaim

import (
	"math"
	"time"

	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/reclaim/hazard"
)

// The collector comes back sooner or later as a stalled reader leaves or stays.
const (
	shortestDelay = 2 * time.Millisecond
	longestDelay  = 128 * time.Millisecond
)

// collector does what calls of Retire have left: their last blocks, and all functions.
type collector struct {
	running atom.Mutex // guards ready and delay
	ready   queue[deferredFunc]
	delay   time.Duration
	funcs   atom.Count // deferred, and not yet finished
	closing atom.Count // calls of Close that are under way

	answer   func()    // a tick that a writer has asked for
	summoned atom.Word // not 0 while one is due
}

// tick is the timer's chore.
func (d *Domain) tick() {
	c := &d.collector
	if c.closing.Load() != 0 || !c.running.TryLock() {
		d.alarm.RingBy(d.alarm.Now().Add(longestDelay))
		return
	}
	more := false
	defer func() { // a function may end the goroutine
		if more || c.ready.size > 0 {
			c.delay = min(max(2*c.delay, shortestDelay), longestDelay)
			d.alarm.RingBy(d.alarm.Now().Add(c.delay))
		} else {
			c.delay = 0
		}
		c.running.Unlock()
	}()
	d.endEpoch()
	for record := range d.bags {
		// A claimed bag calls for another visit. Its holder's reminder may already have been
		// made, since that can overtake the store that vacates the bag.
		more = !record.TryClaim(bagInUse) || d.collect(record, 0, never, !d.isPool) || more
	}
	d.runReady()
}

func (d *Domain) bags(yield func(*hazard.Record[bag]) bool) {
	for _, list := range [...]*hazard.List[bag]{&d.blockBags, &d.funcBags, &d.innerBags} {
		for record := range list.All {
			if !yield(record) {
				return
			}
		}
	}
}

// collect takes what is out of the readers' reach from a claimed bag, and vacates it. All
// that was retired before the epoch safe is known to be. It leaves the functions from the epoch late
// on, and reports whether it left anything that a later call could take.
func (d *Domain) collect(record *hazard.Record[bag], safe, late epoch, blocksToo bool) (more bool) {
	defer record.Vacate()
	own := &record.Own
	if own.blocks.size+own.funcs.size == 0 {
		own.recent = 0
		return false
	}
	// Only now that the bag is claimed: a look at the readers says nothing of what is
	// retired after it.
	before := max(d.oldestRead(), safe)
	for own.funcs.startsBefore(min(before, late)) {
		d.collector.ready.push(own.funcs.pop(), 0)
	}
	if blocksToo {
		d.free(own, before, math.MaxInt)
	}
	if own.recent <= batchBlocks { // a busy bag will want its room again
		own.blocks.trim()
		own.funcs.trim()
	}
	own.recent = 0
	return own.funcs.size > 0 || blocksToo && own.blocks.size > 0
}

// runReady runs functions while no bag is claimed, and reports whether there were any.
func (d *Domain) runReady() bool {
	c := &d.collector
	some := c.ready.size > 0
	for c.ready.size > 0 {
		func() {
			defer c.funcs.Add(-1)
			defer d.funcPacer.cleared.Add(1)
			call(c.ready.pop())
		}()
	}
	c.ready.trim()
	return some
}

// Close waits for the reads under way, then frees and runs all that is pending. It does the
// same for what those functions retire or defer, up to 16 deep. What other goroutines defer
// meanwhile, even for one of those functions, is left to the domain's timer, or to another Close.
// Call it before closing the allocator, and not from inside a read. It returns nil, and may be called again.
//
// A closed domain stays safe to use: a late Retire frees its block at once, unless
// a read is under way.
func (d *Domain) Close() error {
	const deepest = 16 // or a function that defers itself would keep it for ever
	d.closed.Store(1)
	c := &d.collector
	c.closing.Add(1)
	defer c.closing.Add(-1)
	late := d.now() + 1
	d.endEpoch()
	c.running.Lock()
	defer c.running.Unlock()
	defer func() {
		if d.alarm.Cancel(); d.Pending() != (Pending{}) { // from a call that raced, or a function that panicked
			d.remind()
		}
	}()
	for depth, again := 0, true; again && depth <= deepest; depth, again = depth+1, d.runReady() {
		last := d.now()
		d.endEpoch()
		// A read that shows up after this with an old epoch began after all the same.
		atom.Await(func() bool { return d.oldestRead() > last })
		d.collectAll(&d.blockBags, last+1, never)
		d.collectAll(&d.funcBags, last+1, late)
		d.collectAll(&d.innerBags, last+1, never)
	}
	return nil
}

func (d *Domain) collectAll(bags *hazard.List[bag], safe, late epoch) {
	for record := range bags.All {
		atom.Await(func() bool { return record.TryClaim(bagInUse) })
		d.collect(record, safe, late, true)
	}
}
