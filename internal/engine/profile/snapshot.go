package profile

import (
	"runtime"
	"time"
)

// otherName is the one frame of the site that a full table falls back on.
const otherName = "(other call sites)"

// A Snapshot is a table's estimates at one time, or their change over a while.
type Snapshot struct {
	samples []sample
	rate    int64
	taken   time.Time
	span    time.Duration // 0 unless it is a change
}

// sample is one site's estimates.
type sample struct {
	site   Site
	stack  []runtime.Frame // leaf first
	values estimates
}

// estimates is in the order of sampleTypes.
type estimates [len(sampleTypes)]int64

var sampleTypes = [...]valueType{
	{"alloc_objects", "count"},
	{"alloc_space", "bytes"},
	{"inuse_objects", "count"},
	{"inuse_space", "bytes"},
}

// Snapshot returns the estimates of the whole, with the stacks symbolised.
func (t *Table) Snapshot() Snapshot {
	return Snapshot{samples: t.samples(), rate: t.rate.Load(), taken: time.Now()}
}

// Since returns how s differs from an earlier snapshot of its table, without the sites that do not.
func (s Snapshot) Since(earlier Snapshot) Snapshot {
	before := map[Site]estimates{}
	for _, old := range earlier.samples {
		before[old.site] = old.values
	}
	change := Snapshot{rate: s.rate, taken: s.taken, span: s.taken.Sub(earlier.taken)}
	for _, now := range s.samples {
		for i, old := range before[now.site] {
			now.values[i] -= old
		}
		if now.values != (estimates{}) {
			change.samples = append(change.samples, now)
		}
	}
	return change
}

func (t *Table) samples() []sample {
	var all []sample
	for i := range t.slots {
		if e := t.slots[i].Load(); e != nil {
			all = append(all, e.sample(other+1+Site(i), UserFrames(e.stack)))
		}
	}
	if t.other.allocated.blocks.Load() != 0 {
		all = append(all, t.other.sample(other, []runtime.Frame{{Function: otherName}}))
	}
	return all
}

// sample reads the frees first, so that what is in use is never negative.
func (e *entry) sample(site Site, stack []runtime.Frame) sample {
	freedBlocks, freedBytes := e.freed.blocks.Load(), e.freed.bytes.Load()
	blocks, bytes := e.allocated.blocks.Load(), e.allocated.bytes.Load()
	whole := func(n int64) int64 { return (n + oneBlock/2) / oneBlock }
	return sample{site, stack, estimates{whole(blocks), bytes, whole(blocks - freedBlocks), bytes - freedBytes}}
}
