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

// One call yields for so long, or so often, at most. If next to nothing was cleared meanwhile, it is
// no turn that is lacking: a reader has stalled, or a function waits, perhaps for the writer itself.
// So the bound moves to an eighth above the backlog. A stall then costs the writers a time that grows
// only with the logarithm of what they retire. The bound follows the backlog down again, so that stalls
// do not add up, but keeps some room for writers that retire inside their guards.
const (
	longestYield = 20 * time.Millisecond
	mostYields   = 1 << 16
	fewCleared   = 8
	keptRoom     = 2 // times the first bound

	freedEachYield = 1024
)

// pacer slows the writers of one kind of retirement while it has a backlog. All of it is only advice.
type pacer struct {
	cleared atom.Count // rises with each retirement that a backlog loses
	raised  atom.Count // the bound
	turns   atom.Count // the clock.Time until which writers take turns below it
	seen    atom.Count // what cleared was when that was set
}

// yield lets other goroutines run until look reports no backlog, or it has done so for long enough.
func (p *pacer) yield(c *clock.Clock, backlog, first int64, look func() (backlog int64)) {
	now, raised := c.Now(), p.raised.Load()
	if lower := max(eighthAbove(backlog), keptRoom*first); eighthAbove(lower) < raised {
		p.raised.CAS(raised, lower)
	}
	below := backlog <= raised
	if below && !p.inTurns(now) || inFunction() { // which would hold up the collector
		return
	} else if below {
		runtime.Gosched()
		return
	}
	cleared, end := p.cleared.Load(), now.Add(longestYield)
	for n := 0; n < mostYields && now < end; n, now = n+1, c.Now() {
		if backlog = look(); backlog == 0 || p.raised.Load() != raised {
			return
		}
		runtime.Gosched()
	}
	if p.cleared.Load()-cleared >= fewCleared || p.raised.Load() != raised {
		return
	}
	p.startTurns(now)
	p.raised.CAS(raised, eighthAbove(backlog))
}

func eighthAbove(n int64) int64 { return n + n/8 }

// inTurns reports whether a call below a raised bound yields once. The stalled readers may be writers
// that yielded inside their guards, and one that took all the new room would keep the others there.
// So writers take turns after a rise, for as long as that clears anything.
func (p *pacer) inTurns(now clock.Time) bool {
	if now < clock.Time(p.turns.Load()) {
		return true
	} else if p.cleared.Load()-p.seen.Load() < fewCleared {
		return false
	}
	p.startTurns(now)
	return true
}

func (p *pacer) startTurns(now clock.Time) {
	p.seen.Store(p.cleared.Load())
	p.turns.Store(int64(now.Add(longestYield)))
}

// over returns n if it passes the bound, and otherwise 0.
func over(n, bound int64) int64 {
	if n > bound {
		return n
	}
	return 0
}

// noteBacklog tells later calls of Retire whether to yield.
func (d *Domain) noteBacklog() {
	p := d.pendingBlocks()
	if backlog := over(p.Bytes+p.Blocks*queuedBytes, manyBytes); d.backlog.Load() != backlog {
		d.backlog.Store(backlog)
	}
}

func (d *Domain) yieldToReaders(backlog int64) {
	d.blockPacer.yield(&d.alarm.Clock, backlog, manyBytes, func() int64 {
		record := d.blockBags.Claim(bagInUse)
		defer record.Vacate()
		d.look(&record.Own, freedEachYield)
		return d.backlog.Load()
	})
}

// yieldToCollector does not leave a backlog of functions to the timer.
func (d *Domain) yieldToCollector(backlog int64) {
	c := &d.collector
	d.funcPacer.yield(&d.alarm.Clock, backlog, manyFuncs, func() int64 {
		if c.summoned.Load() == 0 && c.summoned.CAS(0, 1) {
			go c.answer()
		}
		return over(c.funcs.Load(), manyFuncs)
	})
}
