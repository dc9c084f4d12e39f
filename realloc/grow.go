// Package realloc decides how a block changes size.
//
// [Grow] is for authors of containers. Anything here whose signature names an
// internal type is there for Quarry's engine.
package realloc

import "math"

// Grow returns the capacity, in bytes, to ask for when a buffer with a
// capacity of have bytes must hold need. The result is at least need. It grows
// geometrically, so that appending takes amortised constant time; the factor is
// not part of the contract.
//
// If the allocator refuses the result, ask again for need alone.
func Grow(have, need int) int {
	const (
		smallest = 64
		// Large blocks mostly grow in place, so slack buys them less.
		doubleBelow = 1 << 20
	)
	if need <= have {
		return have
	}
	step := have
	if have >= doubleBelow {
		step = have / 2
	}
	if have > math.MaxInt-step {
		return need
	}
	return max(need, have+step, smallest)
}
