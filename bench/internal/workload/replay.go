package workload

import (
	"fmt"
	"math"

	"github.com/quarry-alloc/quarry/bench/internal/alloc"
	"github.com/quarry-alloc/quarry/bench/internal/trace"
)

// replay has each worker make a trace's calls once, on a heap as cold as the
// program's was.
func replay(r *run) error {
	t, err := trace.Load(r.Trace)
	if err != nil {
		return err
	}
	if t.PeakLive > math.MaxInt {
		return fmt.Errorf("the trace's %d live bytes do not fit in this address space", t.PeakLive)
	}
	tables := make([][][]byte, r.threads)
	for worker := range tables {
		tables[worker] = newSlots(t.Slots)
	}
	if err := r.open(); err != nil {
		return err
	}
	err = r.measure(func() (int64, error) {
		return r.workers(r.threads, func(worker int, a alloc.Allocator) (int, error) {
			return len(t.Ops), play(a, t.Ops, tables[worker])
		})
	})
	r.freeAll(tables...)
	return err
}

// play makes the calls, and writes every byte that they add. It writes zeros
// because clear is Go's memset.
func play(a alloc.Allocator, ops []trace.Op, slots [][]byte) error {
	for i := range ops {
		op := &ops[i]
		slot := &slots[op.Slot]
		var b []byte
		var err error
		written := 0
		switch op.Kind {
		case trace.Free:
			a.Free(*slot)
			*slot = nil
			continue
		case trace.Alloc:
			b, err = a.Alloc(int(op.Size), op.Align())
		case trace.AllocZeroed:
			b, err = a.AllocZeroed(int(op.Size), op.Align())
		case trace.Realloc:
			written = len(*slot)
			b, err = a.Realloc(*slot, int(op.Size), op.Align())
		}
		if err != nil {
			return fmt.Errorf("call %d, for %d bytes: %w", i+1, op.Size, err)
		}
		if written < len(b) {
			clear(b[written:])
		}
		*slot = b
	}
	return nil
}
