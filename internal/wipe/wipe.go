// Package wipe zeroes part of a block of any allocator, without making resident
// what is zero already.
package wipe

import (
	"bytes"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/mem"
)

// ByOwner zeroes b and reports true, if a has a way of its own. Package quarry
// sets it as it starts, which keeps that method off its exported Heap.
var ByOwner = func(api.Allocator, []byte) bool { return false }

// shortest is the least that is worth sparing.
const shortest = 1 << 20

// Zero clears b, which is part of a live block of a, in bounded steps.
func Zero(a api.Allocator, b []byte) {
	switch {
	case len(b) < shortest:
		mem.Clear(b)
	case !ByOwner(a, b):
		for ; len(b) > 0; b = b[min(len(b), len(zeros)):] {
			clearIfDirty(b[:min(len(b), len(zeros))])
		}
	}
}

var zeros [64 << 10]byte

// clearIfDirty reads before it writes, since reading a page that was never written
// takes no memory on Linux. It is a call so that each is a chance of preemption.
//
//go:noinline
func clearIfDirty(b []byte) {
	if !bytes.Equal(b, zeros[:len(b)]) {
		clear(b)
	}
}
