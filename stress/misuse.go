package main

// This file holds the calls that the heap must refuse, and survive.

import (
	"errors"
	"math"

	"github.com/quarry-alloc/quarry/aligned"
	"github.com/quarry-alloc/quarry/api"
)

// badRequest returns arguments that no heap can serve, and the error they earn.
func (w *worker) badRequest() (size, align int, want error) {
	switch w.rng.IntN(3) {
	case 0:
		return pick(w.rng, -1, -w.phase.size(w.rng), math.MinInt), 0, api.ErrInvalidSize
	case 1:
		tooStrict := aligned.Max
		tooStrict *= 2
		return w.phase.size(w.rng), pick(w.rng, -8, 3<<w.rng.IntN(20), tooStrict, math.MinInt), api.ErrInvalidAlign
	default:
		// Rounding such a size up wraps, as does counting its pages in 32 bits.
		size = math.MaxInt>>w.rng.IntN(4) + 1 + pick(w.rng, -1, -spread(w.rng, 1, mib))
		return size, drawAlign(w.rng), api.ErrOutOfMemory
	}
}

func (w *worker) badArguments() {
	size, align, want := w.badRequest()
	for _, allocate := range []func(int, int) ([]byte, error){w.heap.Alloc, w.heap.AllocZeroed} {
		if data, err := allocate(size, align); data != nil || !errors.Is(err, want) {
			fail(accepted, "allocating %d bytes at alignment %d gave %s and error %v, want %q", size, align, describe(data), err, want)
		}
		if data, err := allocate(0, drawAlign(w.rng)); data != nil || err != nil {
			fail(wrongSize, "allocating 0 bytes gave %s and error %v", describe(data), err)
		}
	}
	w.heap.Free(nil)
	if good := w.heap.GoodSize(size, align); good != 0 && !errors.Is(want, api.ErrOutOfMemory) {
		fail(accepted, "GoodSize(%d, %d) is %d, want 0", size, align, good)
	}

	w.withBlock(func(b block) block {
		data, err := w.heap.Realloc(b.data, size, align)
		if !errors.Is(err, want) {
			fail(accepted, "Realloc of %v to %d at alignment %d gave error %v, want %q", b, size, align, err, want)
		}
		w.checkUntouched(b, data, "after a bad Realloc")
		if errors.Is(want, api.ErrInvalidAlign) {
			return b
		}
		data, ok := w.heap.Resize(b.data, size)
		if ok {
			fail(accepted, "Resize of %v to %d", b, size)
		}
		w.checkUntouched(b, data, "after a bad Resize")
		return b
	})
	w.counts[badRequests]++
}

// badPointer offers the heap a pointer into b, or one into Go's heap.
func (w *worker) badPointer(b block) block {
	if room := cap(b.data) - 1; room > 0 && w.rng.IntN(4) != 0 {
		// Round offsets are the likeliest to pass for the start of a block.
		offset := pick(w.rng, 1+w.rng.IntN(room), min(room, 1<<w.rng.IntN(24)), room)
		w.mustPanic(interiorFrees, whole(b.data)[offset:])
	} else {
		w.mustPanic(foreignFrees, w.foreign[w.rng.IntN(len(w.foreign)):])
	}
	w.verify(b, "after a refused free")
	return b
}

// freeTwice needs the heap to itself: once another worker has been handed the
// block, a second free is a valid one.
func (w *worker) freeTwice() {
	size := w.phase.size(w.rng)
	data, err := w.heap.Alloc(size, 0)
	if err != nil {
		w.checkRefusal(allocs, size, 0, err)
		return
	}
	w.heap.Free(data)
	w.mustPanic(doubleFrees, data)
}

// mustPanic passes bad to one of the three calls that take a block.
func (w *worker) mustPanic(misuse event, bad []byte) {
	call := frees
	defer func() {
		p := recover()
		if err, _ := p.(error); errors.Is(err, api.ErrInvalidFree) {
			w.counts[misuse]++
			return
		}
		if p != nil {
			panic(p)
		}
		fail(accepted, "%v: %v of %s did not panic", misuse, call, describe(bad))
	}()
	switch w.rng.IntN(4) {
	case 0:
		call = resizes
		w.heap.Resize(bad, 1)
	case 1:
		call = reallocs
		_, _ = w.heap.Realloc(bad, w.phase.size(w.rng), 0)
	default:
		w.heap.Free(bad)
	}
}
