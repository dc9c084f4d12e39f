//go:build quarryhooks && linux

package proof

import (
	"testing"

	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/proof/internal/sched"
	"github.com/quarry-alloc/quarry/reclaim"
)

// published is one block that readers share, and that writers replace.
type published struct {
	*stage
	domain  *reclaim.Domain
	current atom.Word
	version byte
}

func newPublished(s *stage) *published {
	p := &published{stage: s, domain: reclaim.New(s)}
	p.swap()
	return p
}

// swap publishes a new block, and returns the old one.
func (p *published) swap() []byte {
	b, _ := p.Alloc(1, 0)
	p.version++
	b[0] = p.version
	return mem.Addr(p.current.Swap(uint64(mem.Start(b)))).Block(1, 1)
}

func (p *published) read() { p.readIn(p.domain.Enter()) }

func (p *published) readIn(guard reclaim.Guard) {
	b := mem.At[byte](mem.Addr(p.current.Load()))
	before := *b
	if p.linger(); *b != before || before > p.version {
		p.Failf("a block was freed under a reader")
	}
	guard.Leave()
}

func (p *published) retire() { p.domain.Retire(p.swap()) }

// retireLarge makes Retire itself look for blocks to free.
func (p *published) retireLarge() { p.domain.Retire(mem.Start(p.swap()).Block(1, mib)) }

func (p *published) deferFree() {
	old := p.swap()
	p.domain.Defer(func() { p.Free(old) })
}

func (p *published) deferAndClose() {
	p.deferFree()
	if _ = p.domain.Close(); p.domain.Pending().Funcs != 0 {
		p.Failf("Close left a function that was deferred before it")
	}
}

func (p *published) tick() { p.fire() }

// quiet checks that everything comes back with no further call.
func (p *published) quiet() {
	p.settle()
	p.Free(mem.Addr(p.current.Load()).Block(1, 1))
	p.requireAllFreed()
	if pending := p.domain.Pending(); pending != (reclaim.Pending{}) {
		p.Failf("%+v are said to be pending", pending)
	}
}

func both(first, second func()) func() { return func() { first(); second() } }

func reclaimPlay(name string, sharedP bool, workers func(*published) [3]func()) play {
	return play{name: name, sharedP: sharedP, setUp: func(s *stage) ([3]func(), func()) {
		p := newPublished(s)
		return workers(p), p.quiet
	}}
}

var reclaimPlays = []play{
	reclaimPlay("read", false, func(p *published) [3]func() { return [3]func(){p.read, p.retireLarge, p.read} }),
	reclaimPlay("timer", false, func(p *published) [3]func() {
		p.On(1, p.retire)
		return [3]func(){p.read, p.retire, p.tick}
	}),
	reclaimPlay("functions", false, func(p *published) [3]func() {
		p.On(1, p.deferFree)
		return [3]func(){p.read, p.deferFree, p.tick}
	}),
	reclaimPlay("one-record", true, func(p *published) [3]func() {
		p.read()
		return [3]func(){p.read, p.read, p.retireLarge}
	}),
	// The P's ring is full as the first read begins, so its record lies in a tier.
	reclaimPlay("spill", false, func(p *published) [3]func() {
		var others [8]reclaim.Guard
		p.On(0, func() {
			for i := range others {
				others[i] = p.domain.Enter()
			}
		})
		return [3]func(){func() {
			guard := p.domain.Enter()
			for _, other := range others {
				other.Leave()
			}
			p.readIn(guard)
		}, p.retireLarge, p.read}
	}),
	reclaimPlay("one-bag", true, func(p *published) [3]func() {
		p.retire()
		return [3]func(){p.retire, p.retireLarge, p.tick}
	}),
	reclaimPlay("close", false, func(p *published) [3]func() {
		return [3]func(){p.read, p.deferAndClose, p.tick}
	}),
	reclaimPlay("late", false, func(p *published) [3]func() {
		return [3]func(){p.read, p.retire, func() { _ = p.domain.Close() }}
	}),
}

func TestInterleaveReclaim(t *testing.T) { interleavePlays(t, reclaimPlays) }

// A read that shows up with an old epoch, between Close's wait and its look, takes three preemptions.
func TestReclaimWithALateReader(t *testing.T) {
	if inSchedulerProcess(t) {
		late := reclaimPlay("", false, func(p *published) [3]func() {
			return [3]func(){p.read, p.deferAndClose, func() {}}
		})
		newExplorer(t).exhaust(t, late.scenario, sched.Rules{Bound: 3})
	}
}

// A worker that waited for the stopped one would never finish.
func TestProgressOfReclaim(t *testing.T) {
	if inSchedulerProcess(t) {
		stalled := reclaimPlay("", true, func(p *published) [3]func() {
			p.retire()
			return [3]func(){both(p.retireLarge, p.read), both(p.read, both(p.deferFree, p.retire)), p.tick}
		})
		newExplorer(t).exhaust(t, stalled.scenario, sched.Rules{Stop: true})
	}
}
