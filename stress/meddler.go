package main

import (
	"io"
	"math/rand/v2"
	"runtime"
	"time"
)

// A meddler does to the heap what the rest of a program would, behind the
// workers' backs.
type meddler struct {
	heap      heap
	cfg       config
	rng       *rand.Rand
	footprint *footprint
	counts    counts
}

// runPhase meddles until done is closed. It does everything at least once, so
// that the shortest phase is disturbed too.
func (m *meddler) runPhase(done <-chan struct{}) {
	m.observe()
	acts := []func(){m.changeProcs, m.release, m.writeProfile, m.squeeze}
	for _, i := range m.rng.Perm(len(acts)) {
		acts[i]()
	}
	// Some phases are busy with these, and others leave memory to sit idle.
	oneIn := pick(m.rng, 1, 8, 1000)
	tick := time.NewTicker(5 * time.Millisecond)
	defer tick.Stop()
	for {
		select {
		case <-done:
			return
		case <-tick.C:
		}
		m.observe()
		if m.rng.IntN(oneIn) == 0 {
			acts[m.rng.IntN(len(acts))]()
		}
	}
}

func (m *meddler) observe() {
	m.footprint.record(checkRunningStats(m.heap, m.cfg.heap.Limit, &m.counts))
}

// changeProcs often asks for more Ps than there are cores. The OS then suspends
// threads at any instruction, even where Go would not preempt a goroutine.
func (m *meddler) changeProcs() {
	procs := spread(m.rng, 1, max(16, 2*runtime.NumCPU()))
	if procs == runtime.GOMAXPROCS(0) {
		procs++
	}
	runtime.GOMAXPROCS(procs)
	m.counts[procChanges]++
}

func (m *meddler) release() { release(m.heap, &m.counts) }

func release(h heap, c *counts) {
	if n := h.Release(); n < 0 {
		fail(badAccounts, "Release gave back %d bytes", n)
	}
	c[releases]++
}

// squeeze lowers the limit for a moment, if there is one.
func (m *meddler) squeeze() {
	limit := m.cfg.heap.Limit
	if limit == 0 {
		return
	}
	for _, bytes := range [...]int64{1 + m.rng.Int64N(limit), limit} {
		if err := m.heap.SetLimit(bytes); err != nil {
			fail(refused, "SetLimit: %v", err)
		}
		runtime.Gosched()
	}
}

func (m *meddler) writeProfile() {
	if m.cfg.heap.ProfileRate == 0 {
		return
	}
	if err := m.heap.WriteProfile(io.Discard); err != nil {
		fail(refused, "WriteProfile: %v", err)
	}
	m.counts[profiles]++
}
