package reclaim

import (
	"runtime"
	"time"

	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/clock"
)

// A backlog grows when those who could clear it get no turn: a reader that was suspended inside
// its guard, or the collector among busy writers. So beyond these bounds a writer yields to them.
const (
	manyBytes = 8 << 20
	manyFuncs = 1024

	queuedBytes = 64 // about what a pending block takes of Go's heap
)

// One call yields for so long at most. If all calls together have yielded so often or so long, and
// nothing has moved, then it is no turn that is lacking. They stop until something does.
const (
	longestYield   = 10 * time.Millisecond
	mostInVain     = 1 << 20
	longestInVain  = 4 * time.Second
	freedEachYield = 1024
)

// pacer slows the writers of one kind of retirement while it has a backlog.
type pacer struct {
	inVain atom.Count // yields since anything moved; only advice, as is since
	since  atom.Count // the clock.Time of the first of them
}

// moved notes that the backlog has lost something.
func (p *pacer) moved() {
	if p.inVain.Load() != 0 {
		p.inVain.Store(0)
	}
}

func (p *pacer) isStalled(now clock.Time) bool {
	n := p.inVain.Load()
	return n >= mostInVain || n != 0 && now > clock.Time(p.since.Load()).Add(longestInVain)
}

// yield lets other goroutines run while crowded reports true, within the bounds.
func (p *pacer) yield(c *clock.Clock, crowded func() bool) {
	now := c.Now()
	if p.isStalled(now) || inFunction() { // which would hold up the collector
		return
	}
	for end := now.Add(longestYield); now < end && !p.isStalled(now) && crowded(); now = c.Now() {
		if p.inVain.Load() == 0 {
			p.since.Store(int64(now))
		}
		p.inVain.Add(1)
		runtime.Gosched()
	}
}

// noteBacklog tells later calls of Retire whether to yield.
func (d *Domain) noteBacklog() {
	p, crowded := d.pendingBlocks(), uint64(0)
	if p.Bytes+p.Blocks*queuedBytes > manyBytes {
		crowded = 1
	}
	if d.crowded.Load() != crowded {
		d.crowded.Store(crowded)
	}
}

func (d *Domain) yieldToReaders() {
	d.blockPacer.yield(&d.alarm.Clock, func() bool {
		record := d.blockBags.Claim(bagInUse)
		defer record.Vacate()
		d.look(&record.Own, freedEachYield)
		return d.crowded.Load() != 0
	})
}

// yieldToCollector does not leave a backlog of functions to the timer.
func (d *Domain) yieldToCollector() {
	c := &d.collector
	d.funcPacer.yield(&d.alarm.Clock, func() bool {
		if c.summoned.Load() == 0 && c.summoned.CAS(0, 1) {
			go c.answer()
		}
		return c.funcs.Load() > manyFuncs
	})
}
