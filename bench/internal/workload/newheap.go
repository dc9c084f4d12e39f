package workload

import (
	"errors"
	"slices"
	"time"

	"github.com/quarry-alloc/quarry/bench/internal/meter"
)

// newHeap opens a heap and writes to one block. The first heap of a process
// also pays for paging in the allocator's code, so later ones are timed too.
func newHeap(r *run) (err error) {
	r.baseline(&r.result.BaseRSS)
	r.result.Ops = 1
	r.result.Elapsed, err = r.firstBlock(func() { r.result.PeakRSS, _ = meter.RSS() })
	if err != nil {
		return err
	}
	var times [51]time.Duration
	for i := range times {
		if times[i], err = r.firstBlock(func() {}); err != nil {
			return err
		}
	}
	slices.Sort(times[:])
	r.result.Again = times[len(times)/2]
	return nil
}

// firstBlock times a new heap as far as its first block, and calls inspect
// before it closes the heap.
func (r *run) firstBlock(inspect func()) (elapsed time.Duration, err error) {
	start := time.Now()
	heap, err := r.opener()
	if err != nil {
		return 0, err
	}
	if heap.Close != nil {
		defer func() { err = errors.Join(err, heap.Close()) }()
	}
	a, done := heap.Worker()
	defer done()
	b, err := a.Alloc(r.Min, 0)
	if err != nil {
		return 0, err
	}
	b[0] = 1
	elapsed = time.Since(start)
	inspect()
	a.Free(b)
	return elapsed, nil
}
