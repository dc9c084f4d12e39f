package shadow

import (
	"math/rand/v2"
	"sync/atomic"

	"github.com/quarry-alloc/quarry/internal/engine/osmem"
)

// A shadow costs system calls and page faults, so they are rationed by time. The heap picks blocks
// by bytes, and the gap between them follows the load, so that the ration is spread over each tick.
//
// Most of a heap's blocks live long, and their shadows would fill any fixed room. So beyond a few,
// there are no more for each byte allocated than the room grows by.
const (
	pagesPerSample = 8 // a larger shadow counts as several

	fewBytes     = 4 << 20
	crowdedShare = 128 // once the live ones pass that, shadows get one byte in so many

	ownRoom   = 6 << 20
	roomShare = 50 // live shadows have ownRoom, and one byte for so many of the heap's

	longestGap = 1 << 40
)

// pace is only advice, so a scheduled test need not see it. Its unit is a sample for one tick.
type pace struct {
	spent   atomic.Int64 // in this tick, with any excess of those before
	refused atomic.Int64
	room    atomic.Int64
	highest int64 // gap since the Ps last drew afresh
}

func (w *Watch) measureRoom() { w.room.Store(ownRoom + w.host.Committed()/roomShare) }

// admits decides whether a block that the heap has picked gets a shadow, with so many resident bytes.
func (w *Watch) admits(usable, resident int) bool {
	gaps, page, live := &w.host.Sampler.WatchGap, int64(osmem.PageSize()), w.owner.live.Load()
	gap, samples := gaps.Load(), max(int64(resident)/page/pagesPerSample, 1)
	if w.spent.Load() >= 2*int64(w.settings.SamplesPerSecond) {
		// Each P may have drawn its gap already, and so be refused once more.
		if w.refused.Add(1)%16 == 0 {
			gaps.CompareAndSwap(gap, min(4*gap, longestGap))
		}
		return false
	}
	wanted := gap * samples // the gap for blocks of this size
	if live > fewBytes {
		wanted = max(wanted, crowdedShare*int64(resident))
	}
	if live+int64(resident) > w.room.Load() || rand.Float64()*float64(wanted) >= float64(max(gap, int64(usable))) {
		return false
	}
	w.spent.Add(samples * ticksPerSecond)
	return true
}

// keepPace ends a tick.
func (w *Watch) keepPace() {
	ration, spent := int64(w.settings.SamplesPerSecond), w.spent.Load()
	w.spent.Add(-min(spent, ration))
	old, least := w.host.Sampler.WatchGap.Load(), int64(1)
	crowded := w.owner.live.Load() > fewBytes
	if w.host.Sampler.ByBytes.Store(crowded); crowded {
		least = crowdedShare * int64(osmem.PageSize())
	}
	gap := min(max(int64(float64(old)*min(max(float64(spent)/float64(ration), 0.25), 2)), least), longestGap)
	w.host.Sampler.WatchGap.Store(gap)
	// A P that drew under a heavy load would be blind for long under a light one.
	if w.highest = max(w.highest, old); gap < w.highest/64 {
		w.highest = gap
		w.host.Redraw()
	}
	w.measureRoom()
}
