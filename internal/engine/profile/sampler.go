package profile

import (
	"errors"
	"math/rand/v2"
	"sync/atomic"
)

// LongestGap is the countdown of a heap that samples nothing.
const LongestGap = 1 << 59

// Sampler picks blocks for two purposes, the profile and the watch for a use after free, with one
// countdown. The zero value picks none. Its rates are only advice, so a scheduled test need not
// see them.
type Sampler struct {
	// WatchGap is the mean bytes from one watched block to the next, or 0 for none.
	WatchGap atomic.Int64
	// ByBytes has blocks watched strictly in proportion to their sizes.
	ByBytes atomic.Bool

	rate  atomic.Int64
	table atomic.Pointer[Table] // set once, before the rate first is
}

// SetRate sets the mean bytes between the profile's samples. 1 samples every block, and 0 none.
func (s *Sampler) SetRate(rate int) {
	if rate > 0 {
		if s.table.Load() == nil {
			s.table.CompareAndSwap(nil, newTable(rate))
		}
		s.table.Load().rate.Store(int64(rate))
	}
	s.rate.Store(int64(rate))
}

// Rate returns what SetRate was last given.
func (s *Sampler) Rate() int { return int(s.rate.Load()) }

// Table returns the profile, or nil if the rate has always been 0.
func (s *Sampler) Table() *Table { return s.table.Load() }

// Snapshot returns the profile as it now stands.
func (s *Sampler) Snapshot() (Snapshot, error) {
	if t := s.Table(); t != nil {
		return t.Snapshot(), nil
	}
	return Snapshot{}, errors.New("quarry: the heap has no profile, because its Config.ProfileRate is 0 and SetProfileRate has set no other")
}

// passedOn is the countdown after a block that has left its turn to be watched to the next.
const passedOn = -1

// Spend takes size bytes off a countdown, and says what the block is picked for. The countdown may
// be 0, for one that is yet to be drawn: gaps have no memory, so a fresh one is as good as an old.
// Spend does not panic, park or allocate, so it is safe to call while pinned.
func (s *Sampler) Spend(left *int64, size int) (profiled, watched bool) {
	n := int64(size)
	if *left > n {
		*left -= n
		return false, false
	}
	rate, watchGap := s.rate.Load(), s.WatchGap.Load()
	switch {
	case *left > 0: // it was the sooner of two gaps, and the other may end in this block too
		n -= *left
		profiled = rate != 0 && (watchGap == 0 || rand.Float64()*(float64(rate)+float64(watchGap)) < float64(watchGap))
		watched = watchGap != 0 && !profiled
	case *left == passedOn:
		watched = watchGap != 0
	}
	profiled, watched = profiled || gap(rate) <= n, watched || gap(watchGap) <= n
	*left = min(gap(rate), gap(watchGap))
	// A gap seldom ends in a small block among large ones, and a bug is no less likely there.
	if watched && watchGap > int64(size) && !s.ByBytes.Load() && rand.Uint32()%4 != 0 {
		*left, watched = passedOn, false
	}
	return profiled, watched
}

// gap returns the bytes until the next sample at a rate, which are at least 1.
func gap(rate int64) int64 {
	switch rate {
	case 0:
		return LongestGap
	case 1:
		return 1
	}
	return min(int64(min(rand.ExpFloat64()*float64(rate), LongestGap))+1, LongestGap)
}
