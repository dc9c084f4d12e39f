//go:build quarryhooks && linux

package proof

import (
	"testing"
	"time"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/hook"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/proof/internal/sched"
)

// stage is what a domain or a cache needs in a scheduled run: a clock and a timer that the
// scenario works, and an allocator that shows any use of a freed block.
type stage struct {
	*sched.Run
	api.Allocator // only for the methods that neither calls

	clock, timer atom.Count // the timer is the time at which to ring, or 0
	ring         func()

	arena []byte
	sizes map[mem.Addr]int // of live blocks
	freed [][]byte         // for reuse, the last first
}

// arena is shared by the runs, which go one at a time. It is never collected, so an address
// in it is always a valid pointer.
var arena [64 * kib]byte

func newStage(r *sched.Run) *stage {
	start := int(-mem.Start(arena[:]) % mem.CacheLine)
	s := &stage{Run: r, arena: arena[start:], sizes: map[mem.Addr]int{}}
	r.Patient = true
	hook.Now = func() time.Duration { return time.Duration(s.clock.Load()) }
	hook.SetTimer = func(delay time.Duration, ring func()) {
		s.ring = ring
		s.timer.Store(s.clock.Load() + int64(delay))
	}
	return s
}

// fire moves the clock on to the timer, if that is set, and rings it.
func (s *stage) fire() bool {
	due := s.timer.Load()
	if due == 0 || !s.timer.CAS(due, 0) {
		return false
	}
	s.clock.RaiseTo(due)
	s.ring()
	return true
}

// settle rings the timer until it is no longer set.
func (s *stage) settle() {
	for rings := 0; s.fire(); rings++ {
		if rings > 20 {
			s.Failf("the timer never stops")
		}
	}
}

// linger lets other workers run, as any step on a contended word does.
func (s *stage) linger() { s.clock.Add(0) }

func (s *stage) GoodSize(size, _ int) int { return mem.RoundUp(size, mem.CacheLine) }

func (s *stage) Alloc(size, align int) ([]byte, error) {
	usable := s.GoodSize(size, align)
	var b []byte
	if last := len(s.freed) - 1; last >= 0 && cap(s.freed[last]) == usable {
		b, s.freed = s.freed[last], s.freed[:last]
	} else {
		b, s.arena = s.arena[:usable:usable], s.arena[usable:]
	}
	s.sizes[mem.Start(b)] = usable
	return b[:size], nil
}

func (s *stage) Free(b []byte) {
	s.linger()
	a := mem.Start(b)
	size, live := s.sizes[a]
	if !live {
		s.Failf("a block is freed twice")
	}
	delete(s.sizes, a)
	b = a.Block(size, size)
	for i := range b {
		b[i] = 0x5c
	}
	s.freed = append(s.freed, b)
}

func (s *stage) requireAllFreed() {
	if len(s.sizes) != 0 {
		s.Failf("%d blocks were never freed", len(s.sizes))
	}
}

// play is a race on a stage. It returns three workers, and a check for afterwards.
type play struct {
	name    string
	sharedP bool // the first two workers are on one P
	long    bool // it has so many steps that the bounds are one lower
	setUp   func(*stage) (workers [3]func(), after func())
}

func (p play) scenario(r *sched.Run) {
	workers, after := p.setUp(newStage(r))
	team := []sched.Worker{{P: 0, Do: workers[0]}, {P: 1, Do: workers[1]}, {P: 2, Do: workers[2]}}
	if p.sharedP {
		team[1].P = 0
	}
	r.Concurrently(team...)
	r.Resume()
	after()
}

func interleavePlays(t *testing.T, plays []play) {
	if !inSchedulerProcess(t) {
		return
	}
	e := newSampler(t)
	for _, p := range plays {
		bound := byDepth(2, 3)
		if p.long {
			bound--
		}
		t.Run(p.name+"/split", func(t *testing.T) { e.exhaust(t, p.scenario, sched.Rules{Bound: 1, Split: true}) })
		t.Run(p.name+"/three", func(t *testing.T) { e.exhaust(t, p.scenario, sched.Rules{Bound: bound}) })
		t.Run(p.name+"/random", func(t *testing.T) {
			e.sample(t, p.scenario, sched.Rules{Split: true, Migrate: 3}, byDepth(300, 10_000))
		})
	}
}
