// Package wipe zeroes part of a block of any allocator, without making resident
// what is zero already.
package wipe

import (
	"slices"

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
		for piece := range slices.Chunk(b, mem.ZerosCompared) {
			if !mem.IsZero(piece) {
				clear(piece)
			}
		}
	}
}
