package workload

import (
	"math/bits"
	"runtime"
	"time"

	"github.com/quarry-alloc/quarry/bench/internal/alloc"
)

// The patterns here have a fixed number of goroutines, which wait between allocating and
// freeing, and may wake on another P.

// written returns a block with a byte written in each page. Its size is as likely to be in
// one doubling as in another.
func (s *liveSet) written(a alloc.Allocator) ([]byte, error) {
	s.x = s.x.next()
	from := s.least << s.x.slot(bits.Len(uint((s.least+s.sizes-1)/s.least))-1)
	b, err := a.Alloc(s.x.size(from, from), 0)
	touch(b)
	return b, err
}

// tasks measures n goroutines, each of which does j with a set of Live slots.
func (r *run) tasks(n int, j func(worker int, s *liveSet, a alloc.Allocator, deadline time.Time) (int, error)) error {
	sets := make([]liveSet, n)
	for worker := range sets {
		sets[worker] = r.newLiveSet(worker, r.Live)
	}
	if err := r.open(); err != nil {
		return err
	}
	return r.steady(func(deadline time.Time) (int64, error) {
		return r.workers(n, func(worker int, a alloc.Allocator) (int, error) { return j(worker, &sets[worker], a, deadline) })
	})
}

// handlers has Tasks goroutines each allocate Live blocks, yield, and free them.
func handlers(r *run) error {
	return r.tasks(r.Tasks, func(_ int, s *liveSet, a alloc.Allocator, deadline time.Time) (int, error) {
		return until(deadline, func() (_ int, err error) {
			for i := range s.slots {
				if s.slots[i], err = s.written(a); err != nil {
					return 0, err
				}
			}
			runtime.Gosched()
			for _, b := range s.slots {
				a.Free(b)
			}
			clear(s.slots)
			return len(s.slots), nil
		})
	})
}

// pipeline has Tasks producers each send blocks down a channel of Live, to a consumer
// that frees them. A nil block ends a round.
func pipeline(r *run) error {
	pipes := make([]chan []byte, r.Tasks)
	for i := range pipes {
		pipes[i] = make(chan []byte, r.Live)
	}
	return r.tasks(2*r.Tasks, func(worker int, s *liveSet, a alloc.Allocator, deadline time.Time) (freed int, _ error) {
		pipe := pipes[worker/2]
		if worker%2 == 1 {
			for b := <-pipe; b != nil; b, freed = <-pipe, freed+1 {
				a.Free(b)
			}
			return freed, nil
		}
		defer func() { pipe <- nil }()
		return until(deadline, func() (int, error) {
			for range r.Stride {
				b, err := s.written(a)
				if err != nil {
					return 0, err
				}
				pipe <- b
			}
			return 0, nil
		})
	})
}
