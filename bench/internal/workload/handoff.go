package workload

import (
	"sync/atomic"
	"time"

	"github.com/quarry-alloc/quarry/bench/internal/alloc"
)

// handoff has half the workers allocate batches of Stride blocks, and the
// other half free them. Each producer adds Live blocks' worth of batches to
// those that go round. One thread runs a producer and a consumer by turns.
// One more batch stays live throughout, so that the heap never quite empties.
func handoff(r *run) error {
	producers, consumers := (r.threads+1)/2, max(r.threads/2, 1)
	batches := producers * r.Live / r.Stride
	empty := make(chan *liveSet, batches)
	for i := range batches {
		batch := r.newLiveSet(i, r.Stride)
		empty <- &batch
	}
	standing := r.newLiveSet(batches, r.Stride)
	if err := r.open(); err != nil {
		return err
	}
	defer r.freeAll(standing.slots)
	if _, err := r.work(0, func(_ int, a alloc.Allocator) (int, error) { return 0, standing.fill(a) }); err != nil {
		return err
	}
	return r.steady(func(deadline time.Time) (int64, error) {
		full := make(chan *liveSet, batches)
		var finished atomic.Int64
		return r.workers(producers+consumers, func(worker int, a alloc.Allocator) (int, error) {
			if worker >= producers {
				return consume(a, full, empty), nil
			}
			_, err := until(deadline, func() (int, error) {
				batch := <-empty
				if err := batch.fill(a); err != nil {
					return 0, err
				}
				full <- batch
				return 0, nil
			})
			if finished.Add(1) == int64(producers) {
				close(full)
			}
			return 0, err
		})
	})
}

func consume(a alloc.Allocator, full <-chan *liveSet, empty chan<- *liveSet) (freed int) {
	for batch := range full {
		for _, b := range batch.slots {
			a.Free(b)
		}
		clear(batch.slots) // or the collector could not take the blocks
		freed += len(batch.slots)
		empty <- batch
	}
	return freed
}
