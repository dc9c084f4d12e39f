package main

import (
	"fmt"
	"io"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/api"
)

// Each type here is a real heap with one bug planted in it.

func TestBrokenHeapsAreCaught(t *testing.T) {
	for _, c := range []struct {
		name  string
		wrap  func(heap) heap
		args  []string
		kinds []faultKind
	}{
		{"one block for two owners", func(h heap) heap { return &twoOwners{heap: h} }, []string{"-workers=1"}, []faultKind{corrupted, overlapping, badAccounts, wrongSize}},
		{"stray write before cap", func(h heap) heap { return scribbles{h} }, nil, []faultKind{lostData}},
		{"zeroes only to len", func(h heap) heap { return dirtySlack{h} }, nil, []faultKind{notZeroed}},
		{"Realloc copies only len", func(h heap) heap { return copiesLen{h} }, nil, []faultKind{lostData}},
		{"ignores strict alignment", func(h heap) heap { return weakAlign{h} }, nil, []faultKind{misaligned}},
		{"cap is not GoodSize", func(h heap) heap { return shortCap{h} }, nil, []faultKind{wrongSize}},
		{"Resize moves", func(h heap) heap { return resizeMoves{h} }, nil, []faultKind{moved}},
		{"Relocate loses the last byte", func(h heap) heap { return relocatesShort{h} }, nil, []faultKind{corrupted}},
		{"Resize will not shrink", func(h heap) heap { return neverResizes{h} }, nil, []faultKind{refused}},
		{"failed Realloc drops the block", func(h heap) heap { return dropsOnFailure{h} }, nil, []faultKind{moved}},
		{"failed Realloc damages the block", func(h heap) heap { return damagesOnFailure{h} }, nil, []faultKind{corrupted}},
		{"absurd size wraps", func(h heap) heap { return wraps{h} }, nil, []faultKind{accepted}},
		{"ignores bad frees", func(h heap) heap { return forgiving{h} }, nil, []faultKind{accepted}},
		{"ignores double frees", func(h heap) heap { return &forgetful{heap: h} }, []string{"-workers=1"}, []faultKind{accepted}},
		{"leaks", func(h heap) heap { return leaks{h} }, nil, []faultKind{badAccounts}},
		{"miscounts a class", func(h heap) heap { return miscounts{h} }, nil, []faultKind{badAccounts}},
		{"refuses with no limit", func(h heap) heap { return &exhausted{heap: h} }, nil, []faultKind{refused}},
		{"never recovers from its limit", func(h heap) heap { return &exhausted{heap: h} }, []string{"-limit-mib=64", "-cycles=1", "-phase-mib=1"}, []faultKind{refused}},
		{"passes its limit", func(h heap) heap { return limitless{h} }, []string{"-limit-mib=1"}, []faultKind{overLimit}},
		{"Release does nothing", func(h heap) heap { return hoards{h} }, []string{"-cycles=1"}, []faultKind{stranded}},
		{"panics", func(h heap) heap { return panics{h} }, nil, []faultKind{crashed}},
		{"hangs", func(h heap) heap { return hangs{h, t.Context().Done()} }, []string{"-hang=50ms"}, []faultKind{hung}},
	} {
		t.Run(c.name, func(t *testing.T) {
			cfg := shortConfig(t, append([]string{"-cycles=20", "-live-mib=8", "-phase-mib=4"}, c.args...)...)
			cfg.patience = 0
			h := newTestHeap(t, quarry.Config{ReleaseAfter: -1})
			err := newRun(cfg, c.wrap(h), io.Discard).execute(t.Context())
			var f *fault
			require.ErrorAs(t, err, &f)
			assert.Contains(t, c.kinds, f.kind, "%v", err)
			if f.kind != hung { // a hung run may still be using it
				require.NoError(t, h.Close())
			}
		})
	}
}

// Which check meets a shared block first is a matter of chance above. Each of
// the two that look for one must find it alone.
func TestSharedBlockIsCaught(t *testing.T) {
	cfg := shortConfig(t)
	h := newTestHeap(t, cfg.heap)
	defer h.Close()
	r := newRun(cfg, h, io.Discard)
	data, err := h.Alloc(64, 0)
	require.NoError(t, err)
	first, second := r.workers[0], r.workers[1]
	first.keep(first.stamped(data, first.id, 0))
	second.keep(second.stamped(data[56:], second.id, 0))

	assert.ErrorContains(t, guard(func() { r.auditor.audit(r.workers, &r.counts) }), string(overlapping))
	assert.ErrorContains(t, guard(func() { first.free(first.blocks[slabTier][0]) }), "offset 56 holds")
}

// twoOwners hands out a block that it has only just handed out.
type twoOwners struct {
	heap
	last []byte
}

func (h *twoOwners) Alloc(size, align int) ([]byte, error) {
	if size > 0 && align == 0 && h.GoodSize(size, 0) == cap(h.last) {
		return h.last[:size], nil
	}
	b, err := h.heap.Alloc(size, align)
	h.last = b
	return b, err
}

func (h *twoOwners) Resize(b []byte, size int) ([]byte, bool) {
	h.last = nil
	return h.heap.Resize(b, size)
}

func (h *twoOwners) Realloc(b []byte, size, align int) ([]byte, error) {
	h.last = nil
	return h.heap.Realloc(b, size, align)
}

func (h *twoOwners) Free(b []byte) {
	h.last = nil
	h.heap.Free(b)
}

func (h *twoOwners) FreeBatch(blocks [][]byte) {
	h.last = nil
	h.heap.FreeBatch(blocks)
}

type scribbles struct{ heap }

func (h scribbles) Resize(b []byte, size int) ([]byte, bool) {
	b, ok := h.heap.Resize(b, size)
	if ok && size == cap(b) {
		b[size-1] ^= 1
	}
	return b, ok
}

type dirtySlack struct{ heap }

func (h dirtySlack) AllocZeroed(size, align int) ([]byte, error) {
	b, err := h.Alloc(size, align)
	clear(b)
	return b, err
}

type copiesLen struct{ heap }

func (h copiesLen) Realloc(b []byte, size, align int) ([]byte, error) {
	fresh, err := h.heap.Realloc(b, size, align)
	if err == nil && size > len(b) {
		clear(fresh[len(b):])
	}
	return fresh, err
}

type weakAlign struct{ heap }

func (h weakAlign) Realloc(b []byte, size, align int) ([]byte, error) {
	if b != nil && align == 64 {
		align = 0
	}
	return h.heap.Realloc(b, size, align)
}

type shortCap struct{ heap }

func (h shortCap) Alloc(size, align int) ([]byte, error) {
	b, err := h.heap.Alloc(size, align)
	return slices.Clip(b), err
}

type resizeMoves struct{ heap }

func (h resizeMoves) Resize(b []byte, size int) ([]byte, bool) {
	b, err := h.Realloc(b, size, 0)
	return b, err == nil
}

type neverResizes struct{ heap }

func (h neverResizes) Resize(b []byte, size int) ([]byte, bool) {
	if size > 1 && size < len(b) {
		return b, false
	}
	return h.heap.Resize(b, size)
}

type dropsOnFailure struct{ heap }

func (h dropsOnFailure) Realloc(b []byte, size, align int) ([]byte, error) {
	b, err := h.heap.Realloc(b, size, align)
	if err != nil {
		return nil, err
	}
	return b, nil
}

type damagesOnFailure struct{ heap }

func (h damagesOnFailure) Realloc(b []byte, size, align int) ([]byte, error) {
	b, err := h.heap.Realloc(b, size, align)
	if err != nil {
		whole(b)[cap(b)-1] ^= 0x80
	}
	return b, err
}

type wraps struct{ heap }

func (h wraps) Alloc(size, align int) ([]byte, error) {
	if size > largest {
		size = 1 + size%kib
	}
	return h.heap.Alloc(size, align)
}

// forgiving swallows the panic for any bad Free.
type forgiving struct{ heap }

func (h forgiving) Free(b []byte) {
	defer func() { _ = recover() }()
	h.heap.Free(b)
}

// forgetful lets a Free pass if it repeats the call just before it.
type forgetful struct {
	heap
	fresh, freed uintptr
}

func (h *forgetful) Alloc(size, align int) ([]byte, error) {
	b, err := h.heap.Alloc(size, align)
	h.fresh, h.freed = address(b), 0
	return b, err
}

func (h *forgetful) AllocZeroed(size, align int) ([]byte, error) {
	h.fresh, h.freed = 0, 0
	return h.heap.AllocZeroed(size, align)
}

func (h *forgetful) AllocBatch(blocks [][]byte, size, align int) error {
	h.fresh, h.freed = 0, 0
	return h.heap.AllocBatch(blocks, size, align)
}

func (h *forgetful) Realloc(b []byte, size, align int) ([]byte, error) {
	h.fresh, h.freed = 0, 0
	return h.heap.Realloc(b, size, align)
}

func (h *forgetful) Free(b []byte) {
	if b != nil && address(b) == h.freed {
		return
	}
	h.heap.Free(b)
	if address(b) == h.fresh {
		h.freed = h.fresh
	}
}

// leaks loses a spare block in each AllocZeroed.
type leaks struct{ heap }

func (h leaks) AllocZeroed(size, align int) ([]byte, error) {
	_, _ = h.Alloc(1, 0)
	return h.heap.AllocZeroed(size, align)
}

type miscounts struct{ heap }

func (h miscounts) ClassStats() []quarry.ClassStats {
	classes := h.heap.ClassStats()
	if len(classes) > 0 {
		classes[0].Live++
	}
	return classes
}

// exhausted refuses every valid Alloc, and keeps an honest count of that.
type exhausted struct {
	heap
	refusals atomic.Int64
}

func (h *exhausted) Alloc(size, align int) ([]byte, error) {
	if size > 0 && h.GoodSize(size, align) > 0 {
		h.refusals.Add(1)
		return nil, fmt.Errorf("%w: planted", api.ErrOutOfMemory)
	}
	return h.heap.Alloc(size, align)
}

func (h *exhausted) Stats() quarry.Stats {
	s := h.heap.Stats()
	s.Refusals += h.refusals.Load()
	return s
}

type limitless struct{ heap }

func (limitless) SetLimit(int64) error { return nil }

type hoards struct{ heap }

func (hoards) Release() int64 { return 0 }

type panics struct{ heap }

func (panics) Release() int64 { panic("planted") }

type hangs struct {
	heap
	until <-chan struct{}
}

func (h hangs) Release() int64 {
	<-h.until
	return 0
}

type relocatesShort struct{ heap }

func (h relocatesShort) Relocate(b []byte) ([]byte, bool) {
	b, moved := h.heap.Relocate(b)
	if moved {
		whole(b)[cap(b)-1]++
	}
	return b, moved
}
