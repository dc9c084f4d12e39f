package workload

import (
	"time"

	"github.com/quarry-alloc/quarry/bench/internal/alloc"
)

// pair allocates a block, writes its first byte and frees it. Each worker keeps Live
// others, as a program would: with none, some allocators retire a page on every free.
func pair(r *run) error {
	return r.withLiveSets(r.Live, func([]liveSet) error {
		return r.repeat(func(_ int, a alloc.Allocator) (int, error) { return r.Stride, pairs(a, r.Min, r.Stride) })
	})
}

//go:noinline
func pairs(a alloc.Allocator, size, n int) error {
	for ; n > 0; n-- {
		b, err := a.Alloc(size, 0)
		if err != nil {
			return err
		}
		b[0] = 1
		a.Free(b)
	}
	return nil
}

// liveSet is the blocks that one worker holds.
type liveSet struct {
	slots        [][]byte
	x            random
	least, sizes int
	_            [4096]byte // keeps workers out of reach of each other's prefetchers
}

// fill allocates a block for every slot.
func (s *liveSet) fill(a alloc.Allocator) error {
	for i := range s.slots {
		s.x = s.x.next()
		b, err := a.Alloc(s.x.size(s.least, s.sizes), 0)
		if err != nil {
			return err
		}
		b[0] = 1
		s.slots[i] = b
	}
	return nil
}

// replace frees a random block and allocates another in its place, n times.
//
//go:noinline
func (s *liveSet) replace(a alloc.Allocator, n int) error {
	for ; n > 0; n-- {
		s.x = s.x.next()
		slot := &s.slots[s.x.slot(len(s.slots))]
		a.Free(*slot)
		b, err := a.Alloc(s.x.size(s.least, s.sizes), 0)
		if err != nil {
			return err
		}
		b[0] = 1
		*slot = b
	}
	return nil
}

func (r *run) newLiveSet(worker, live int) liveSet {
	return liveSet{slots: newSlots(live), x: seed(worker), least: r.Min, sizes: r.Max - r.Min + 1}
}

// withLiveSets opens the heap and calls f with a full set for each worker.
func (r *run) withLiveSets(live int, f func([]liveSet) error) error {
	sets := make([]liveSet, r.threads)
	for worker := range sets {
		sets[worker] = r.newLiveSet(worker, live)
	}
	if err := r.open(); err != nil {
		return err
	}
	_, err := r.workers(r.threads, func(worker int, a alloc.Allocator) (int, error) { return 0, sets[worker].fill(a) })
	if err != nil {
		return err
	}
	if err := f(sets); err != nil {
		return err
	}
	for i := range sets {
		r.freeAll(sets[i].slots)
	}
	return nil
}

// churn has each worker replace its own blocks at random.
func churn(r *run) error {
	return r.withLiveSets(r.Live, func(sets []liveSet) error {
		return r.repeat(func(worker int, a alloc.Allocator) (int, error) {
			return r.Stride, sets[worker].replace(a, r.Stride)
		})
	})
}

// server is churn in which each goroutine ends after Stride operations, and a
// new one inherits its blocks. It follows Larson and Krishnan's benchmark.
func server(r *run) error {
	return r.withLiveSets(r.Live, func(sets []liveSet) error {
		serve := func(worker int, a alloc.Allocator) (int, error) {
			return r.Stride, sets[worker].replace(a, r.Stride)
		}
		return r.steady(func(deadline time.Time) (int64, error) {
			return parallel(r.threads, func(worker int) (int, error) {
				ended := make(chan error)
				return until(deadline, func() (int, error) {
					go func() {
						_, err := r.work(worker, serve)
						ended <- err
					}()
					return r.Stride, <-ended
				})
			})
		})
	})
}

// buffers is churn that writes to every 4 KiB of each new block.
func buffers(r *run) error { return r.churnAndWrite(r.Live, r.Stride) }

// large is buffers in which the workers share out Live and Stride, so that more
// cores need no more memory.
func large(r *run) error {
	return r.churnAndWrite(max(r.Live/r.threads, 1), max(r.Stride/r.threads, 1))
}

func (r *run) churnAndWrite(live, stride int) error {
	return r.withLiveSets(live, func(sets []liveSet) error {
		return r.repeat(func(worker int, a alloc.Allocator) (int, error) {
			s := &sets[worker]
			for range stride {
				if err := s.replace(a, 1); err != nil {
					return 0, err
				}
				touch(s.slots[s.x.slot(len(s.slots))])
			}
			return stride, nil
		})
	})
}
