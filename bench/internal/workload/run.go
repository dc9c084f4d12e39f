package workload

import (
	"runtime/debug"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/quarry-alloc/quarry/bench/internal/alloc"
	"github.com/quarry-alloc/quarry/bench/internal/meter"
)

// run is one run of a workload. A pattern sets up its own memory, calls open,
// and then measures.
type run struct {
	Workload
	opener   alloc.Opener
	threads  int
	duration time.Duration

	heap   alloc.Heap
	result Result
}

// baseline notes the RSS, with Go's heap at its smallest.
func (r *run) baseline(rss *int64) {
	meter.ReadGC() // its first call allocates
	debug.FreeOSMemory()
	*rss, _ = meter.RSS()
}

func (r *run) open() (err error) {
	r.baseline(&r.result.BaseRSS)
	r.heap, err = r.opener()
	return err
}

// job is one worker's part. It returns how many operations it did.
type job func(worker int, a alloc.Allocator) (ops int, err error)

// work does j on the calling goroutine, with that goroutine's allocator.
func (r *run) work(worker int, j job) (int, error) {
	a, done := r.heap.Worker()
	defer done()
	return j(worker, a)
}

// parallel runs f on n goroutines and adds up what they return.
func parallel(n int, f func(worker int) (int, error)) (int64, error) {
	var group errgroup.Group
	var total atomic.Int64
	for worker := range n {
		group.Go(func() error {
			ops, err := f(worker)
			total.Add(int64(ops))
			return err
		})
	}
	err := group.Wait()
	return total.Load(), err
}

// workers does j on n goroutines.
func (r *run) workers(n int, j job) (int64, error) {
	return parallel(n, func(worker int) (int, error) { return r.work(worker, j) })
}

// measure makes f the timed part of the run.
func (r *run) measure(f func() (ops int64, err error)) (err error) {
	before := meter.ReadGC()
	start, cpu := time.Now(), meter.CPU()
	r.result.Ops, err = f()
	r.result.Elapsed, r.result.CPU = time.Since(start), meter.CPU()-cpu
	r.result.GC = meter.ReadGC().Since(before)
	_, r.result.PeakRSS = meter.RSS()
	return err
}

// steady runs f for a fifth of the duration to warm up, and then measures it.
func (r *run) steady(f func(deadline time.Time) (ops int64, err error)) error {
	if _, err := f(time.Now().Add(r.duration / 5)); err != nil {
		return err
	}
	return r.measure(func() (int64, error) { return f(time.Now().Add(r.duration)) })
}

// repeat measures workers that each do j over and over.
func (r *run) repeat(j job) error {
	return r.steady(func(deadline time.Time) (int64, error) {
		return r.workers(r.threads, func(worker int, a alloc.Allocator) (int, error) {
			return until(deadline, func() (int, error) { return j(worker, a) })
		})
	})
}

// until calls f until the deadline, and at least once.
func until(deadline time.Time, f func() (ops int, err error)) (total int, err error) {
	for {
		ops, err := f()
		total += ops
		if err != nil || time.Until(deadline) <= 0 {
			return total, err
		}
	}
}

// newSlots returns n empty slots whose pages are already resident.
func newSlots(n int) [][]byte {
	slots := make([][]byte, n)
	for i := range slots {
		slots[i] = []byte{}
	}
	clear(slots)
	return slots
}

// freeAll frees what is left in tables, after the measurement.
func (r *run) freeAll(tables ...[][]byte) {
	a, done := r.heap.Worker()
	defer done()
	for _, slots := range tables {
		for _, b := range slots {
			if b != nil {
				a.Free(b)
			}
		}
	}
}
