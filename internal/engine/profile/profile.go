// Package profile picks the blocks that are sampled, keeps a heap profile of them, and writes it in
// pprof's format.
//
// The heap counts down the bytes it hands out, with [Sampler.Spend]. The block that takes the
// count to zero or below is a sample: the heap passes it to [Table.Record], and calls
// [Table.Forget] when that block is freed.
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

// Sample has a block's site in its low bits, and above them the rate at which it was taken. It is never 0.
type Sample uint64

const siteBits = 16

func (s Sample) site() Site    { return Site(s % (1 << siteBits)) }
func (s Sample) rate() float64 { return float64(s >> siteBits) }

// Table is a heap profile. It is safe for concurrent use, and no method waits
// for another goroutine.
type Table struct {
	rate  atomic.Int64            // the last that was not 0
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

func newTable(rate int) *Table {
	t := &Table{slots: make([]atomic.Pointer[entry], tableSize)}
	t.rate.Store(int64(rate))
	return t
}

// Record counts one sampled block of size bytes at the caller's stack. It makes
// a Go allocation only the first time it sees a stack.
//
//go:noinline
func (t *Table) Record(size int) Sample {
	key := frameHash(maxDepth)
	if key == 0 {
		key = callersHash()
	}
	s := Sample(t.find(key)) | Sample(min(t.rate.Load(), 1<<(64-siteBits)-1))<<siteBits
	t.entry(s.site()).allocated.add(s.weigh(size))
	return s
}

// Forget counts the block as freed. s and size are those of its Record call. If s is 0 it does
// nothing, and t may be nil.
func (t *Table) Forget(s Sample, size int) {
	if s != 0 {
		t.entry(s.site()).freed.add(s.weigh(size))
	}
}

// weigh returns what a sample of size bytes stands for. It depends on nothing else, so Forget
// cancels Record exactly, whatever has become of the rate.
func (s Sample) weigh(size int) (blocks, bytes int64) {
	n := 1.0
	if s.rate() > 1 && size > 0 {
		n = -1 / math.Expm1(-float64(size)/s.rate())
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
