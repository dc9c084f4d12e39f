package workload

import (
	"runtime"

	"github.com/quarry-alloc/quarry/bench/internal/alloc"
	"github.com/quarry-alloc/quarry/bench/internal/meter"
)

// The patterns here are those on which an allocator may hold far more than the
// program uses. Each does a fixed amount of work, on one thread.

// A plot allocates into slots. It returns the operations that it did, and the
// bytes that the program has written and still needs.
type plot func(a alloc.Allocator, slots [][]byte) (ops int, live int64, err error)

func (r *run) footprint(p plot) error {
	slots := newSlots(r.Live)
	if err := r.open(); err != nil {
		return err
	}
	mapped := meter.Mapped()
	err := r.measure(func() (int64, error) {
		return r.workers(1, func(_ int, a alloc.Allocator) (ops int, err error) {
			runtime.LockOSThread() // or a C allocator would have a heap for each thread that it ran on
			defer runtime.UnlockOSThread()
			ops, r.result.Live, err = p(a, slots)
			return ops, err
		})
	})
	r.result.Mapped = meter.Mapped() - mapped
	r.freeAll(slots)
	return err
}

// touch writes to every 4 KiB of b.
func touch(b []byte) {
	for i := 0; i < len(b); i += 4096 {
		b[i] = 1
	}
}

func sum(slots [][]byte) (bytes int64) {
	for _, b := range slots {
		bytes += int64(len(b))
	}
	return bytes
}

// refill fills every slot with a block from next, and then replaces Stride of them
// at random. It writes to every 4 KiB.
func (r *run) refill(next func(alloc.Allocator, random) ([]byte, error)) error {
	return r.footprint(func(a alloc.Allocator, slots [][]byte) (int, int64, error) {
		x := seed(0)
		for i := range len(slots) + r.Stride {
			x = x.next()
			slot := &slots[min(i, len(slots)-1)]
			if i >= len(slots) {
				slot = &slots[x.slot(len(slots))]
				a.Free(*slot)
				*slot = nil
			}
			b, err := next(a, x)
			if err != nil {
				return 0, 0, err
			}
			touch(b)
			*slot = b
		}
		return len(slots) + r.Stride, sum(slots), nil
	})
}

// mixed draws a bound from Max and twelve halvings of it, and a size below that.
func mixed(r *run) error {
	return r.refill(func(a alloc.Allocator, x random) ([]byte, error) {
		return a.Alloc(x.size(r.Min, r.Max>>x.next().next().slot(13)), 0)
	})
}

// alignedBlocks has blocks that are aligned to their own size.
func alignedBlocks(r *run) error {
	return r.refill(func(a alloc.Allocator, _ random) ([]byte, error) { return a.Alloc(r.Max, r.Max) })
}

// remake has zeroed blocks.
func remake(r *run) error {
	return r.refill(func(a alloc.Allocator, _ random) ([]byte, error) { return a.AllocZeroed(r.Max, 0) })
}

// sparse writes to Stride pages, evenly spaced, in each of some zeroed blocks.
func sparse(r *run) error {
	return r.footprint(func(a alloc.Allocator, slots [][]byte) (_ int, _ int64, err error) {
		for i := range slots {
			if slots[i], err = a.AllocZeroed(r.Max, 0); err != nil {
				return 0, 0, err
			}
			for n := range r.Stride {
				slots[i][n*(r.Max/r.Stride)] = 1
			}
		}
		return len(slots), int64(len(slots)*r.Stride) * 4096, nil
	})
}

// shrink allocates Max bytes, writes Min of them, and reallocates to that.
func shrink(r *run) error {
	return r.footprint(func(a alloc.Allocator, slots [][]byte) (_ int, _ int64, err error) {
		for i := range slots {
			if slots[i], err = a.Alloc(r.Max, 0); err != nil {
				return 0, 0, err
			}
			touch(slots[i][:r.Min])
			if slots[i], err = a.Realloc(slots[i], r.Min, 0); err != nil {
				return 0, 0, err
			}
		}
		return len(slots), sum(slots), nil
	})
}

// survivors fills the slots, keeps one block in Stride at random, and has the
// allocator give back what it can.
func survivors(r *run) error {
	return r.footprint(func(a alloc.Allocator, slots [][]byte) (_ int, _ int64, err error) {
		stranded := meter.Stranded()
		for i := range slots {
			if slots[i], err = a.Alloc(r.Max, 0); err != nil {
				return 0, 0, err
			}
			clear(slots[i])
			touch(slots[i])
		}
		x := seed(0)
		for i := range slots {
			if x = x.next(); x.slot(r.Stride) != 0 {
				a.Free(slots[i])
				slots[i] = nil
			}
		}
		if t, ok := a.(alloc.Trimmer); ok {
			t.Release()
		}
		r.baseline(&r.result.KeptRSS)
		r.result.KeptRSS += max(meter.Stranded()-stranded, 0)
		return len(slots), sum(slots), nil
	})
}
