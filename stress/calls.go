package main

// This file holds the valid calls, each checked against the contract of
// api.Allocator.

import (
	"errors"

	"github.com/quarry-alloc/quarry/aligned"
	"github.com/quarry-alloc/quarry/api"
)

// alloc adds a block to the worker's own, and reports whether there was room.
func (w *worker) alloc() bool {
	size, align := w.phase.size(w.rng), drawAlign(w.rng)
	if align > 64 && w.rng.IntN(4) == 0 {
		size = min(align, mib) - 1 + w.rng.IntN(3)
	}
	good := w.goodSize(size, align)
	if !w.purse.afford(0, good) {
		return false
	}

	var (
		call event
		data []byte
		err  error
	)
	switch n := w.rng.IntN(48); {
	case n == 0:
		call = reallocsOfNil
		data, err = w.heap.Realloc(nil, size, align)
	case n <= 16:
		call = zeroedAllocs
		data, err = w.heap.AllocZeroed(size, align)
	default:
		call = allocs
		data, err = w.heap.Alloc(size, align)
	}
	if err != nil {
		w.checkRefusal(call, size, align, err)
		w.purse.settle(0, 0)
		return false
	}

	checkShape(call, data, size, align)
	if cap(data) != good {
		fail(wrongSize, "%v(%d, %d) gave %s, but GoodSize is %d", call, size, align, describe(data), good)
	}
	if call == zeroedAllocs {
		if d := differ(whole(data), 0, 0); d != "" {
			fail(notZeroed, "AllocZeroed(%d, %d) gave %s: %s", size, align, describe(data), d)
		}
	}
	w.purse.settle(0, good)
	w.counts[call]++
	w.counts[slabBlocks+event(tierOf(good))]++
	if align > 4*kib {
		w.counts[strictlyAligned]++
	}
	w.keep(w.stamped(data, w.id, align))
	return true
}

func (w *worker) free(b block) {
	w.verify(b, "before Free")
	// A block is known by its first byte alone.
	switch w.rng.IntN(16) {
	case 0:
		w.heap.Free(b.data[:0])
	case 1:
		w.heap.Free(b.data[:1:1])
	case 2:
		if data, err := w.heap.Realloc(b.data, 0, 0); data != nil || err != nil {
			fail(wrongSize, "Realloc of %v to 0 gave %s and error %v", b, describe(data), err)
		}
	default:
		w.heap.Free(b.data)
	}
	w.purse.settle(cap(b.data), 0)
	w.counts[frees]++
	if b.maker != w.id {
		w.counts[crossFrees]++
	}
}

func (w *worker) resize(b block) block {
	size := w.newSize(b)
	if !w.purse.afford(cap(b.data), w.goodSize(size, 0)) {
		return b
	}
	w.verify(b, "before Resize")
	data, ok := w.heap.Resize(b.data, size)
	if !ok {
		if size <= cap(b.data) {
			fail(refused, "Resize of %v to %d", b, size)
		}
		w.checkUntouched(b, data, "after a failed Resize")
		w.counts[resizesDeclined]++
		return b
	}
	if address(data) != address(b.data) {
		fail(moved, "Resize of %v to %d gave %s", b, size, describe(data))
	}
	checkShape(resizes, data, size, 0)
	if size > cap(b.data) {
		w.counts[resizesGrown]++
	}
	return w.succeed(resizes, b, data, b.align)
}

func (w *worker) realloc(b block) block {
	size, align := w.newSize(b), drawAlign(w.rng)
	if !w.purse.afford(cap(b.data), w.goodSize(size, align)) {
		return b
	}
	w.verify(b, "before Realloc")
	data, err := w.heap.Realloc(b.data, size, align)
	if err != nil {
		w.checkRefusal(reallocs, size, align, err)
		w.checkUntouched(b, data, "after a failed Realloc")
		return b
	}
	checkShape(reallocs, data, size, align)
	if address(data) != address(b.data) {
		w.counts[reallocsMoved]++
	}
	return w.succeed(reallocs, b, data, align)
}

func (w *worker) relocate(b block) block {
	if usable := w.heap.UsableSize(b.data[:0]); usable != cap(b.data) {
		fail(wrongSize, "UsableSize of %v is %d", b, usable)
	}
	data, ok := w.heap.Relocate(b.data)
	if ok == (address(data) == address(b.data)) {
		fail(moved, "Relocate of %v gave %s and %v", b, describe(data), ok)
	}
	if len(data) != len(b.data) || cap(data) != cap(b.data) {
		fail(wrongSize, "Relocate of %v gave %s", b, describe(data))
	}
	checkShape(relocations, data, len(data), b.align)
	b.data = data
	w.verify(b, "after Relocate")
	if w.counts[relocations]++; ok {
		w.counts[relocationsMoved]++
	}
	return b
}

// newSize chooses what to resize b to: mostly something near its present size.
func (w *worker) newSize(b block) int {
	have := cap(b.data)
	var size int
	switch w.rng.IntN(8) {
	case 0:
		size = have + w.rng.IntN(2)
	case 1, 2:
		size = 1 + w.rng.IntN(have)
	case 3, 4:
		size = have + 1 + w.rng.IntN(have/2+1)
	default:
		size = w.phase.size(w.rng)
	}
	return min(size, largest)
}

// succeed checks that data has kept what it must of old, and makes it old's
// successor. The new stamp differs, so that a stale copy cannot pass for it.
func (w *worker) succeed(call event, old block, data []byte, align int) block {
	kept := data[:min(cap(old.data), len(data))]
	if d := differ(kept, old.key, stampStep); d != "" {
		fail(lostData, "%v of %v gave %s: %s", call, old, describe(data), d)
	}
	w.purse.settle(cap(old.data), cap(data))
	w.counts[call]++
	if max(tierOf(cap(old.data)), tierOf(cap(data))) == hugeTier {
		w.counts[hugeResizes]++
	}
	return w.stamped(data, old.maker, align)
}

func (w *worker) goodSize(size, align int) int {
	good := w.heap.GoodSize(size, align)
	if good < size {
		fail(wrongSize, "GoodSize(%d, %d) is %d", size, align, good)
	}
	return good
}

func (w *worker) checkGoodSize() {
	size, align := spread(w.rng, 1, 1<<29), drawAlign(w.rng)
	good := w.goodSize(size, align)
	if again := w.goodSize(good, align); again != good {
		fail(wrongSize, "GoodSize(%d, %d) is %d, whose GoodSize is %d", size, align, good, again)
	}
	more := size + spread(w.rng, 1, size)
	if next := w.goodSize(more, align); next < good {
		fail(wrongSize, "at alignment %d, GoodSize falls from %d for %d to %d for %d", align, good, size, next, more)
	}
	if align == 0 && good-size > max(15, size/8) {
		fail(wrongSize, "GoodSize(%d, 0) is %d, which wastes more than an eighth", size, good)
	}
	w.counts[goodSizes]++
}

// checkRefusal accepts only the error of a heap that has a limit to run into.
func (w *worker) checkRefusal(call event, size, align int, err error) {
	if w.limit == 0 || !errors.Is(err, api.ErrOutOfMemory) {
		fail(refused, "%v of %d bytes at alignment %d: %v", call, size, align, err)
	}
	w.counts[refusals]++
}

// checkUntouched checks that a failed call on b handed it back as it was.
func (w *worker) checkUntouched(b block, returned []byte, when string) {
	if !sameSlice(returned, b.data) {
		fail(moved, "%v came back as %s %s", b, describe(returned), when)
	}
	w.verify(b, when)
	w.purse.settle(0, 0)
}

func checkShape(call event, data []byte, size, align int) {
	if len(data) != size {
		fail(wrongSize, "%v of %d bytes gave %s", call, size, describe(data))
	}
	if address(data)%uintptr(max(align, aligned.Default)) != 0 {
		fail(misaligned, "%v at alignment %d gave %s", call, align, describe(data))
	}
}

func (w *worker) stamped(data []byte, maker, align int) block {
	b := block{data: data, key: w.rng.Uint64(), maker: maker, align: align}
	b.stamp()
	w.spend(data)
	return b
}

func (w *worker) verify(b block, when string) {
	b.verify(when)
	w.spend(b.data)
	w.counts[bytesVerified] += int64(cap(b.data))
}
