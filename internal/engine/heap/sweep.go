package heap

import (
	"time"

	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/clock"
	"github.com/quarry-alloc/quarry/internal/engine/span"
)

const defaultReleaseAfter = 5 * time.Second

// sweeper gives idle memory back in the background. Each sweep releases what the
// one before found idle, so they come twice per ReleaseAfter. There is a timer
// only while there is something to sweep.
type sweeper struct {
	period time.Duration // 0 for never
	timer  clock.Timer
	state  atom.Word
	// Odd while a sweep is moving blocks, when the counts do not add up.
	epoch atom.Count
	// The sweep's own.
	slack   slack
	wasBusy bool
}

// The states of a sweeper. Whoever moves it out of asleep starts the timer, and
// only the timer's own sweep moves it back, so there is never more than one.
const (
	sweeperAsleep  = iota
	sweeperQuiet   // no slow path has ended since the last sweep began
	sweeperStirred // one has
)

func (s *sweeper) init(h *Heap, releaseAfter time.Duration) {
	if releaseAfter == 0 {
		releaseAfter = defaultReleaseAfter
	}
	if releaseAfter > 0 {
		s.period = max(releaseAfter/2, time.Millisecond)
	}
	s.timer.Init(func() { s.tick(h) })
}

// wake makes sure that a sweep will see what the caller has just done.
func (s *sweeper) wake() {
	if s.period != 0 && s.state.Load() != sweeperStirred && s.state.Swap(sweeperStirred) == sweeperAsleep {
		s.timer.Set(s.period)
	}
}

func (s *sweeper) tick(h *Heap) {
	if h.sweep(s.state.Swap(sweeperQuiet) == sweeperStirred) || !s.state.CAS(sweeperQuiet, sweeperAsleep) {
		s.timer.Set(s.period)
	}
}

// sweep reports whether another has work to do, if nothing else happens. busy is whether
// the heap has been used since the last.
func (h *Heap) sweep(busy bool) bool {
	call, ok := h.caches.Begin()
	if !ok {
		return false
	}
	defer call.End()
	giveBack := h.sweeper.slack.isExceeded(h.measureIdle(), busy)
	h.sweeper.epoch.Add(1)
	moreInCaches := h.caches.Sweep(call, giveBack)
	if !busy { // it calls the OS
		h.caches.TrimAll(call, new(atom.Patience))
	}
	h.sweeper.epoch.Add(1)
	if !busy && !h.sweeper.wasBusy {
		// Nothing has been used for two periods, not even what the caches have only now given up.
		h.store.Hollow()
		h.space.Release(span.Everything)
	}
	h.sweeper.wasBusy = busy
	moreInSlabs := h.store.Sweep(giveBack)
	moreInPages := h.space.Sweep(giveBack)
	h.sweeper.slack.last = h.measureIdle()
	h.movePeak(giveBack)
	return moreInCaches || moreInSlabs || moreInPages || h.caches.Tails() != 0
}

// between calls read until no sweep has moved blocks meanwhile, or patience runs
// out.
func (s *sweeper) between(read func()) {
	for patience := (atom.Patience{}); ; {
		epoch := s.epoch.Load()
		read()
		if epoch%2 == 0 && s.epoch.Load() == epoch || !patience.Pause() {
			return
		}
	}
}
