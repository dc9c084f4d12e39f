package workload

import (
	"slices"
	"time"

	"github.com/quarry-alloc/quarry/bench/internal/alloc"
)

// Tail is how long some things took.
type Tail struct{ Median, P99, P999, Worst time.Duration }

// timings is a list of times that has its memory before the heap is opened.
type timings []time.Duration

func newTimings(n int) timings { return slices.Repeat(timings{1}, n)[:0] }

// lap adds the time since last, and returns when that ended.
func (t *timings) lap(start time.Time, last time.Duration) time.Duration {
	now := time.Since(start)
	*t = append(*t, now-last)
	return now
}

func (t timings) tail() Tail {
	slices.Sort(t)
	at := func(thousandths int) time.Duration { return t[(len(t)*thousandths+999)/1000-1] }
	return Tail{at(500), at(990), at(999), at(1000)}
}

// bursty is buffers on one worker that rests for Pause after each Stride operations. A
// third as many bursts warm up as are timed. Each operation is timed with its writes,
// since it is all one to a program whether the call or the first write takes a page fault.
func bursty(r *run) error {
	calls, bursts := newTimings(r.Bursts*r.Stride), newTimings(r.Bursts)
	r.threads = 1
	return r.withLiveSets(r.Live, func(sets []liveSet) error {
		s := &sets[0]
		play := func(a alloc.Allocator, n int) error {
			calls, bursts = calls[:0], bursts[:0]
			for range n {
				time.Sleep(r.Pause)
				start, took := time.Now(), time.Duration(0)
				for range r.Stride {
					if err := s.replace(a, 1); err != nil {
						return err
					}
					touch(s.slots[s.x.slot(len(s.slots))])
					took = calls.lap(start, took)
				}
				bursts = append(bursts, took)
			}
			return nil
		}
		_, err := r.work(0, func(_ int, a alloc.Allocator) (int, error) {
			if err := play(a, r.Bursts/3); err != nil {
				return 0, err
			}
			if err := r.measureCalls(a, &calls, func() error { return play(a, r.Bursts) }); err != nil {
				return 0, err
			}
			r.result.Bursts = bursts.tail()
			return 0, nil
		})
		return err
	})
}

// growing allocates Live blocks on a new heap, writes all of each, and frees none.
func growing(r *run) error {
	calls, s := newTimings(r.Live), r.newLiveSet(0, r.Live)
	if err := r.open(); err != nil {
		return err
	}
	defer r.freeAll(s.slots)
	_, err := r.work(0, func(_ int, a alloc.Allocator) (int, error) {
		return 0, r.measureCalls(a, &calls, func() (err error) {
			start, took := time.Now(), time.Duration(0)
			for i := range s.slots {
				s.x = s.x.next()
				if s.slots[i], err = a.Alloc(s.x.size(s.least, s.sizes), 0); err != nil {
					return err
				}
				clear(s.slots[i])
				took = calls.lap(start, took)
			}
			return nil
		})
	})
	return err
}

// measureCalls measures f, which fills calls. The time between them does not count.
func (r *run) measureCalls(a alloc.Allocator, calls *timings, f func() error) error {
	before, counted := alloc.Syscalls(a)
	if err := r.measure(func() (int64, error) { return 0, f() }); err != nil {
		return err
	}
	if after, _ := alloc.Syscalls(a); counted {
		r.result.Syscalls = new(after - before)
	}
	r.result.Ops, r.result.Elapsed = int64(len(*calls)), 0
	for _, took := range *calls {
		r.result.Elapsed += took
	}
	r.result.Calls = calls.tail()
	return nil
}
