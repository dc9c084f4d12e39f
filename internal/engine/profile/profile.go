// Package profile keeps a sampled heap profile and writes it in pprof's format.
//
// The heap counts down the bytes it hands out, starting from [Table.Gap]. The
// block that takes the count to zero or below is a sample: the heap passes it
// to [Table.Record], starts a new gap, and calls [Table.Forget] when that block
// is freed.
//
// Gaps are exponential, so a block of n bytes is sampled with probability
// 1 - exp(-n/rate), whatever came before it. Each sample is counted as the
// inverse of that many blocks, which makes every total an unbiased estimate.
//
// Samples are grouped by call stack in an insert-only hash table. The key is a
// hash of the return addresses along the frame pointers, which costs a small
// part of what [runtime.Callers] does; Callers runs once, when a stack is new.
package profile

import (
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync/atomic"
)

const (
	maxDepth  = 64      // frames kept of a stack, from the leaf
	tableSize = 1 << 15 // stacks that a table can tell apart; a power of two
	maxProbes = 32      // slots tried before a stack is counted as other

	// oneBlock is the fixed-point unit of block counts: a sample seldom stands
	// for a whole number of blocks.
	oneBlock = 1 << 10

	// maxEstimate keeps a conversion from float64 in range at an absurd rate.
	maxEstimate = 1 << 61
)

// Site names the call stack that a sample was counted under. It is never 0.
type Site uint32

// other is the site of the stacks that found no room. Slot i is site other+1+i.
const other Site = 1

// Table is a heap profile. It is safe for concurrent use, and no method waits
// for another goroutine.
type Table struct {
	rate  float64
	slots []atomic.Pointer[entry] // each is set once
	other entry
}

// entry holds the totals for one stack.
type entry struct {
	key              uint64    // constant once published
	stack            []uintptr // likewise; as runtime.Callers gives it
	allocated, freed tally
}

// tally is a running estimate. It only grows.
type tally struct{ blocks, bytes atomic.Int64 }

func (c *tally) add(blocks, bytes int64) {
	c.blocks.Add(blocks)
	c.bytes.Add(bytes)
}

// New returns an empty table for samples that are on average rate bytes apart.
// The rate must be positive; 1 samples every block.
func New(rate int) *Table {
	if rate <= 0 {
		panic("profile: the rate must be positive")
	}
	return &Table{rate: float64(rate), slots: make([]atomic.Pointer[entry], tableSize)}
}

// Gap returns the number of bytes until the next sample, which is at least 1.
// It does not panic, park or allocate, so it is safe to call while pinned.
func (t *Table) Gap() int64 {
	if t.rate == 1 {
		return 1
	}
	return int64(min(rand.ExpFloat64()*t.rate, maxEstimate)) + 1
}

// Record counts one sampled block of size bytes at the caller's stack. It makes
// a Go allocation only the first time it sees a stack.
//
//go:noinline
func (t *Table) Record(size int) Site {
	key := frameHash(maxDepth)
	if key == 0 {
		key = callersHash()
	}
	s := t.find(key)
	t.entry(s).allocated.add(t.weigh(size))
	return s
}

// Forget counts the block as freed. s and size are those of its Record call.
func (t *Table) Forget(s Site, size int) { t.entry(s).freed.add(t.weigh(size)) }

// weigh returns what one sample of size bytes stands for. It depends on the size
// alone, so Forget cancels Record exactly.
func (t *Table) weigh(size int) (blocks, bytes int64) {
	n := 1.0
	if t.rate > 1 && size > 0 {
		n = -1 / math.Expm1(-float64(size)/t.rate)
	}
	return int64(min(n*oneBlock+0.5, maxEstimate)), int64(min(n*float64(size)+0.5, maxEstimate))
}

func (t *Table) entry(s Site) *entry {
	if s == other {
		return &t.other
	}
	return t.slots[s-other-1].Load()
}

// find returns the site for key, adding the stack of Record's caller if the key
// is new. Two stacks with one 64-bit key would share a site.
func (t *Table) find(key uint64) Site {
	var fresh *entry
	for probe := range uint64(maxProbes) {
		i := (key + probe) & uint64(len(t.slots)-1)
		slot := &t.slots[i]
		if slot.Load() == nil {
			if fresh == nil {
				var pcs [maxDepth]uintptr
				fresh = &entry{key: key, stack: slices.Clone(pcs[:runtime.Callers(ownFrames, pcs[:])])}
			}
			// This publishes a complete entry. A slot never goes back to nil, so
			// there is no ABA, and racers with one key meet at the same slot.
			slot.CompareAndSwap(nil, fresh)
		}
		if slot.Load().key == key {
			return other + 1 + Site(i)
		}
	}
	return other
}

// ownFrames skips runtime.Callers, the function that calls it, and Record.
const ownFrames = 3

// hashFactor is 2^64 divided by the golden ratio.
const hashFactor = 0x9e3779b97f4a7c15

// callersHash is the slow key, for stacks that frameHash cannot follow.
func callersHash() uint64 {
	var pcs [maxDepth]uintptr
	var h uint64
	for _, pc := range pcs[:runtime.Callers(ownFrames, pcs[:])] {
		h = (h ^ uint64(pc)) * hashFactor
		h ^= h >> 32
	}
	return h
}
