package reclaim

import (
	"math"
	"time"

	"github.com/quarry-alloc/quarry/internal/atom"
	"github.com/quarry-alloc/quarry/internal/seats"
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
}

// tick is the timer's chore.
func (d *Domain) tick() {
	c := &d.collector
	if !c.running.TryLock() {
		d.alarm.RingBy(d.alarm.Now().Add(longestDelay))
		return
	}
	defer c.running.Unlock()
	d.endEpoch()
	more := false
	for seat := range d.bags.All {
		more = !seat.Mark.CAS(0, bagInUse) || d.collect(seat, !d.isPool) || more
	}
	c.runReady()
	if !more {
		c.delay = 0
		return
	}
	c.delay = min(max(2*c.delay, shortestDelay), longestDelay)
	d.alarm.RingBy(d.alarm.Now().Add(c.delay))
}

// collect takes what is out of the readers' reach from a claimed bag, and vacates it. It
// reports whether it left anything that a later call could take.
func (d *Domain) collect(seat *seats.Seat[bag], blocksToo bool) (more bool) {
	defer seat.Vacate()
	own := &seat.Own
	if own.blocks.size+own.funcs.size == 0 {
		own.recent = 0
		return false
	}
	// Only now that the bag is claimed: a look at the readers says nothing of what is
	// retired after it.
	before := d.oldestRead()
	for own.funcs.startsBefore(before) {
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
func (c *collector) runReady() bool {
	some := c.ready.size > 0
	for c.ready.size > 0 {
		func() {
			defer c.funcs.Add(-1)
			c.ready.pop()()
		}()
	}
	c.ready.trim()
	return some
}

// Close waits for the reads under way, then frees and runs all that is pending, and
// whatever those functions retire. Call it before closing the allocator, and not from
// inside a read. It returns nil, and may be called again.
//
// A closed domain stays safe to use: a late Retire frees its block at once, unless
// a read is under way.
func (d *Domain) Close() error {
	d.closed.Store(1)
	c := &d.collector
	c.running.Lock()
	defer c.running.Unlock()
	d.alarm.Cancel()
	defer func() {
		if d.Pending() != (Pending{}) { // from a call that raced, or a function that panicked
			d.remind()
		}
	}()
	for again := true; again; again = c.runReady() {
		last := epoch(d.epoch.Load())
		d.endEpoch()
		atom.Await(func() bool { return d.oldestRead() > last })
		for seat := range d.bags.All {
			atom.Await(func() bool { return seat.Mark.CAS(0, bagInUse) })
			d.collect(seat, true)
		}
	}
	return nil
}
