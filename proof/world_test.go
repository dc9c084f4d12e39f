//go:build quarryhooks && linux

package proof

import (
	"errors"
	"slices"
	"time"
	"unsafe"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/hook"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/heap"
	"github.com/quarry-alloc/quarry/proof/internal/sched"
)

const (
	kib = 1 << 10
	mib = 1 << 20
)

// machine is the heap and the system on which a scenario runs.
type machine struct {
	limit       int64
	profileRate int
	uncached    bool // the Ps are too high to have caches, so every call reaches the slabs
	pageSize    int
	purgeKeeps  bool
	hugePages   bool // the first slab of small blocks gets one
}

// world is a heap in one scheduled run, and a record of who owns what in it. Its
// methods are the heap's, with every result checked.
type world struct {
	*sched.Run
	machine
	heap *heap.Heap

	owned     []*stampedBlock
	stampedAt []mem.Addr // wherever a stamp has ever been
	mayRefuse bool
	closed    bool
	alone     bool // there is one worker
}

// stampedBlock is a live block with a stamp at its start, middle and end. More
// would cost page faults, which are most of a run's time.
type stampedBlock struct {
	bytes []byte
	stamp uint64
	align int // as the last Realloc asked
}

func (b *stampedBlock) start() mem.Addr { return mem.Start(b.bytes) }
func (b *stampedBlock) end() mem.Addr   { return b.start().Add(cap(b.bytes)) }

func stampOffsets(usable int) [3]int { return [3]int{0, usable / 2 &^ 7, usable - 8} }

// run returns the scenario that calls body with a new world, and then checks it.
func (m machine) run(body func(*world)) sched.Scenario {
	return func(r *sched.Run) {
		hook.PageSize, hook.PurgeKeeps = m.pageSize, m.purgeKeeps
		if hook.HugePageSize = 0; m.hugePages {
			hook.HugePageSize = 2 * mib
		}
		w := &world{Run: r, machine: m, mayRefuse: m.limit != 0}
		if m.uncached {
			r.FirstP = 1 << 20
		}
		// The sweeper's timer never fires by itself.
		h := new(heap.Heap)
		w.must(h.Init(heap.Config{Limit: m.limit, ProfileRate: m.profileRate, ReleaseAfter: 1000 * time.Hour}))
		w.heap = h
		r.Unfenced = func(word unsafe.Pointer) bool { return !w.closed && h.IsBusyFlag(word) }
		if m.limit != 0 {
			r.Invariant = w.checkLimit
		}
		body(w)
		w.Resume()
		if !w.closed {
			w.finish()
		}
		if w.Failures("unmap") > 0 {
			w.must(leaveMapped(h.Stats().Mapped))
		}
	}
}

func (w *world) must(err error) {
	if err != nil {
		w.Failf("%w", err)
	}
}

func (w *world) checkLimit() {
	if account, counted := w.heap.Committed(); counted > account || account > w.limit {
		w.Failf("%d bytes may be resident, %d are counted as committed, and the limit is %d", counted, account, w.limit)
	}
}

func (w *world) walk() {
	live := make([][]byte, len(w.owned))
	for i, b := range w.owned {
		w.checkStamps(b, cap(b.bytes), cap(b.bytes))
		live[i] = b.bytes
	}
	w.Quietly(func() { w.must(w.heap.Verify(live, false, w.mayLeak())) })
}

// finish walks the heap, and checks that all of it can be given back.
func (w *world) finish() {
	w.walk()
	w.freeAll()
	w.release()
	w.walk()
	if left := w.committed(); left != 0 {
		w.Failf("%d bytes are committed after everything was freed and released", left)
	}
	w.must(w.heap.Close())
	w.checkUnmapped()
}

// mayLeak reports whether the heap may have given up on a mapping. It does so only
// with one that it never used, having lost a race or met a second failure.
func (w *world) mayLeak() bool {
	return w.Failures("unmap") > 0 && (!w.alone || w.Failures("map")+w.Failures("commit") > 0)
}

func (w *world) checkUnmapped() {
	if left := w.heap.Stats().Mapped; left < 0 || left > 0 && !w.mayLeak() {
		w.Failf("%d bytes are mapped after Close", left)
	}
}

func (w *world) committed() int64 {
	account, _ := w.heap.Committed()
	return account
}

// own records a block that the heap has just handed out, and stamps it.
func (w *world) own(b *stampedBlock) *stampedBlock {
	for _, other := range w.owned {
		if b.start() < other.end() && other.start() < b.end() {
			w.Failf("two owners: block %#x of %d bytes overlaps live block %#x of %d",
				b.start(), cap(b.bytes), other.start(), cap(other.bytes))
		}
	}
	b.stamp = 0x5157<<48 | uint64(len(w.stampedAt))
	for _, offset := range stampOffsets(cap(b.bytes)) {
		*mem.At[uint64](b.start().Add(offset)) = b.stamp
		w.stampedAt = append(w.stampedAt, b.start().Add(offset))
	}
	w.owned = append(w.owned, b)
	return b
}

// disown checks a block that is about to be passed to the heap.
func (w *world) disown(b *stampedBlock) {
	w.checkStamps(b, cap(b.bytes), cap(b.bytes))
	i := slices.Index(w.owned, b)
	w.owned = slices.Delete(w.owned, i, i+1)
}

// checkStamps checks the first kept bytes of a block that was stamped when it had
// usable bytes.
func (w *world) checkStamps(b *stampedBlock, usable, kept int) {
	for _, offset := range stampOffsets(usable) {
		if offset+8 <= kept && *mem.At[uint64](b.start().Add(offset)) != b.stamp {
			w.Failf("live data lost: block %#x of %d bytes changed at offset %d", b.start(), usable, offset)
		}
	}
}

// refused reports whether err is a refusal, and fails if there was no cause for one.
func (w *world) refused(err error) bool {
	if err != nil && (!errors.Is(err, api.ErrOutOfMemory) || !w.mayRefuse && w.Failures("map")+w.Failures("commit") == 0) {
		w.Failf("refused without cause: %w", err)
	}
	return err != nil
}

func (w *world) checkShape(b []byte, size, align int) {
	if len(b) != size || cap(b) < size || align > 0 && mem.Start(b)%mem.Addr(align) != 0 {
		w.Failf("asked for %d bytes at alignment %d, and got %d of %d at %#x", size, align, len(b), cap(b), mem.Start(b))
	}
}

// alloc returns nil if the heap refuses. The other methods pass over a nil block.
func (w *world) alloc(size int) *stampedBlock { return w.allocAligned(size, 0) }

func (w *world) allocAligned(size, align int) *stampedBlock {
	b, err := w.heap.Alloc(size, align)
	if w.refused(err) {
		return nil
	}
	w.checkShape(b, size, align)
	return w.own(&stampedBlock{bytes: b})
}

func (w *world) allocZeroed(size int) *stampedBlock {
	bytes, err := w.heap.AllocZeroed(size, 0)
	if w.refused(err) {
		return nil
	}
	w.checkShape(bytes, size, 0)
	b := &stampedBlock{bytes: bytes}
	for _, a := range append(w.stampedAt, b.start()) {
		if b.start() <= a && a < b.end() && *mem.At[uint64](a) != 0 {
			w.Failf("zeroed block %#x of %d bytes is dirty at offset %d", b.start(), size, a-b.start())
		}
	}
	return w.own(b)
}

func (w *world) allocMany(n, size int) (blocks []*stampedBlock) {
	for range n {
		blocks = append(blocks, w.alloc(size))
	}
	return blocks
}

func (w *world) free(blocks ...*stampedBlock) {
	for _, b := range blocks {
		if b != nil {
			w.disown(b)
			w.heap.Free(b.bytes)
		}
	}
}

// batch allocates n blocks in one call, and frees them in another.
func (w *world) batch(n, size int) {
	blocks := make([][]byte, n)
	if w.refused(w.heap.AllocBatch(blocks, size, 0)) {
		return
	}
	var owned []*stampedBlock
	for _, b := range blocks {
		w.checkShape(b, size, 0)
		owned = append(owned, w.own(&stampedBlock{bytes: b}))
	}
	for _, b := range owned {
		w.disown(b)
	}
	w.heap.FreeBatch(blocks)
}

func (w *world) freeAll() { w.free(slices.Clone(w.owned)...) }

func (w *world) resize(b *stampedBlock, size int) {
	w.change(b, size, 0, func(old []byte) ([]byte, bool) {
		resized, ok := w.heap.Resize(old, size)
		if mem.Start(resized) != mem.Start(old) || !ok && size <= cap(old) {
			w.Failf("Resize from %d bytes to %d moved the block, or failed to shrink it", cap(old), size)
		}
		return resized, ok
	})
}

func (w *world) realloc(b *stampedBlock, size int) { w.reallocAligned(b, size, 8) }

func (w *world) reallocAligned(b *stampedBlock, size, align int) {
	w.change(b, size, align, func(old []byte) ([]byte, bool) {
		moved, err := w.heap.Realloc(old, size, align)
		if err == nil {
			b.align = align
		}
		return moved, !w.refused(err)
	})
}

func (w *world) relocate(b *stampedBlock) {
	if b == nil {
		return
	}
	w.disown(b)
	old := b.bytes
	b.bytes, _ = w.heap.Relocate(old)
	w.checkShape(b.bytes, len(old), max(b.align, 8))
	w.checkStamps(b, cap(old), cap(old))
	w.own(b)
}

func (w *world) change(b *stampedBlock, size, align int, call func([]byte) ([]byte, bool)) {
	if b == nil {
		return
	}
	w.disown(b)
	old, ok := b.bytes, false
	if b.bytes, ok = call(old); ok {
		w.checkShape(b.bytes, size, align)
		w.checkStamps(b, cap(old), min(cap(old), size))
	} else {
		if mem.Start(b.bytes) != mem.Start(old) || cap(b.bytes) != cap(old) {
			w.Failf("a failed call did not return the caller's block")
		}
		w.checkStamps(b, cap(old), cap(old))
	}
	w.own(b)
}

// setLimit leaves w.limit as the most that may ever be committed.
func (w *world) setLimit(bytes int64) { w.must(w.heap.SetLimit(bytes)) }

func (w *world) release() { w.heap.Release() }

// tick runs the sweeper, if its timer is set.
func (w *world) tick() { w.heap.FireSweeper() }

// sweepUntilAsleep checks that the sweeper, left alone, gives back all that is
// idle and then stops.
func (w *world) sweepUntilAsleep() {
	for ticks := 0; w.heap.FireSweeper(); ticks++ {
		if ticks == 10 {
			w.Failf("the sweeper of an idle heap does not stop")
		}
	}
	if cached, left := w.heap.Stats().Cached, w.heap.Release(); left != 0 || cached != 0 {
		w.Failf("the sweeper went to sleep on %d idle bytes, %d of them cached", left, cached)
	}
}
