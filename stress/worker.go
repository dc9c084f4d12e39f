package main

import (
	"math/rand/v2"
	"runtime"
	"sync/atomic"
)

const (
	// mostBlocks is the highest that a worker's tide rises.
	mostBlocks = 8192
	// stepWork is what a step counts for, in bytes, beside the bytes it touches.
	stepWork = 256
	// stint is the work between pauses.
	stint = 256 * kib
)

// A worker owns blocks and decides what to do to them next. It runs on a new
// goroutine in each phase. Only its inbox is shared.
type worker struct {
	id      int
	heap    heap
	limit   int64
	rng     *rand.Rand
	purse   purse
	peers   []*worker
	inbox   chan []block
	foreign []byte // memory that is not the heap's

	blocks [tiers][]block
	// tide is the number of blocks that the worker is heading for. Filling and
	// draining by turns empties whole slabs, which steady churn seldom does.
	tide   int
	phase  phase
	work   int64 // left to do in this phase
	counts counts
}

func newWorkers(cfg config, h heap) []*worker {
	shared := newAllowance(cfg.live)
	workers := make([]*worker, cfg.workers)
	for id := range workers {
		workers[id] = &worker{
			id:      id,
			heap:    h,
			limit:   cfg.heap.Limit,
			rng:     rand.New(rand.NewPCG(cfg.seed, uint64(id)+1)),
			purse:   purse{shared: shared, float: min(256*kib, cfg.live/32/int64(cfg.workers))},
			peers:   workers,
			inbox:   make(chan []block, 8),
			foreign: make([]byte, 256),
		}
	}
	return workers
}

// runPhase takes steps until they add up to work bytes, or stop is set.
func (w *worker) runPhase(p phase, work int64, stop *atomic.Bool) {
	w.phase, w.work = p, work*p.effort
	for pause := w.work - stint; w.work > 0 && !stop.Load(); {
		w.work -= stepWork
		w.step()
		if w.work < pause {
			pause = w.work - stint
			w.pause()
		}
	}
}

// pause lets others run, after which the worker may be on another P. Now and
// then it also does the meddler's job, so that those calls overlap each other.
func (w *worker) pause() {
	switch n := w.rng.IntN(2048); {
	case n == 0:
		release(w.heap, &w.counts)
	case n < 16:
		checkRunningStats(w.heap, w.limit, &w.counts)
	}
	runtime.Gosched()
}

// spend counts a pass over data as work. A huge block gets a discount, or the
// first one would end the worker's phase, and never be resized.
func (w *worker) spend(data []byte) { w.work -= int64(min(cap(data), 8*mib)) }

func (w *worker) step() {
	switch n := w.rng.IntN(1000); {
	case n < 4:
		w.allocBatch()
	case n < 720:
		w.followTide()
	case n < 800:
		w.withBlock(w.resize)
	case n < 920:
		w.withBlock(w.realloc)
	case n < 930:
		w.send()
	case n < 960:
		w.receive()
	case n < 980:
		w.withBlock(w.relocate)
	case n < 990:
		w.checkGoodSize()
	case n < 995:
		w.badArguments()
	default:
		w.withBlock(w.badPointer)
	}
}

// followTide allocates or frees, mostly whichever leads toward the tide.
func (w *worker) followTide() {
	held := w.held()
	if held == w.tide {
		w.tide = spread(w.rng, 1, mostBlocks)
	}
	if rising := held < w.tide; rising == (w.rng.IntN(8) == 0) {
		w.freeAny()
	} else if !w.alloc() {
		w.tide = w.rng.IntN(held + 1)
		w.freeAny()
	}
}

func (w *worker) held() int {
	return len(w.blocks[slabTier]) + len(w.blocks[runTier]) + len(w.blocks[hugeTier])
}

func (w *worker) keep(b block) {
	t := tierOf(cap(b.data))
	w.blocks[t] = append(w.blocks[t], b)
}

// take removes a block from the worker's own: from the tier that the phase is
// busy with if it can, and often the newest, which tests the caches hardest.
func (w *worker) take() (block, bool) {
	first := tierOf(w.phase.size(w.rng))
	for n := range tiers {
		list := &w.blocks[(first+n)%tiers]
		last := len(*list) - 1
		if last < 0 {
			continue
		}
		i := last
		if w.rng.IntN(4) != 0 {
			i = w.rng.IntN(last + 1)
		}
		b := (*list)[i]
		(*list)[i], (*list)[last] = (*list)[last], block{}
		*list = (*list)[:last]
		return b, true
	}
	return block{}, false
}

// withBlock replaces one of the worker's blocks with what op makes of it.
func (w *worker) withBlock(op func(block) block) {
	if b, ok := w.take(); ok {
		w.keep(op(b))
	}
}

func (w *worker) freeAny() {
	if b, ok := w.take(); ok {
		w.free(b)
	}
}

// send gives some blocks to the next worker or to a random one. The first makes
// a steady flow in one direction.
func (w *worker) send() {
	to := w.peers[pick(w.rng, (w.id+1)%len(w.peers), w.rng.IntN(len(w.peers)))]
	parcel := make([]block, min(spread(w.rng, 1, 64), w.held()))
	for i := range parcel {
		parcel[i], _ = w.take()
	}
	select {
	case to.inbox <- parcel:
	default:
		w.adopt(parcel)
	}
}

// receive frees or adopts the next parcel, if there is one.
func (w *worker) receive() {
	select {
	case parcel := <-w.inbox:
		if w.held() < mostBlocks && w.rng.IntN(2) == 0 {
			w.adopt(parcel)
			return
		}
		if w.rng.IntN(2) == 0 {
			w.freeBatch(parcel)
			return
		}
		for _, b := range parcel {
			w.free(b)
		}
	default:
	}
}

func (w *worker) adopt(parcel []block) {
	for _, b := range parcel {
		w.keep(b)
	}
}

// emptyInbox adopts whatever was sent. No other worker may be running.
func (w *worker) emptyInbox() {
	for len(w.inbox) > 0 {
		w.adopt(<-w.inbox)
	}
}

func (w *worker) freeAll() {
	for w.held() > 0 {
		w.freeAny()
	}
}
