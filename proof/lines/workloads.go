//go:build quarryhooks

package main

import (
	"cmp"
	"math/rand/v2"

	"github.com/quarry-alloc/quarry"
)

// workload is a pattern of calls. start returns what P number p does in one turn.
type workload struct {
	name   string
	slower int // it makes this many times fewer calls
	start  func(d *driver, ps int) (turn func(p int))
}

var workloads = []workload{
	{"pair, 64 B", 1, pair},
	{"churn, 16 to 1,000 B", 1, churn(4096, 16, 1000)},
	{"producer to consumer, 64 B", 1, handOver},
	{"buffers, 4 to 256 KiB", 5, churn(64, 4<<10, 256<<10)},
	{"buffers that change P", 5, handlers(32, 4<<10, 256<<10)},
	{"large, 1 to 4 MiB", 50, churn(4, 1<<20, 4<<20)},
}

// driver counts calls, and keeps the first error.
type driver struct {
	heap  *quarry.Heap
	rng   *rand.Rand
	calls int
	err   error
}

// toggle frees the block in slot, or fills the slot if it is empty.
func (d *driver) toggle(slot *[]byte, size int) {
	d.calls++
	if *slot != nil {
		d.heap.Free(*slot)
		*slot = nil
		return
	}
	b, err := d.heap.Alloc(size, 0)
	*slot, d.err = b, cmp.Or(d.err, err)
}

func pair(d *driver, ps int) func(int) {
	blocks := make([][]byte, ps)
	return func(p int) { d.toggle(&blocks[p], 64) }
}

// churn has each P keep live blocks, and replace them at random.
func churn(live, least, most int) func(*driver, int) func(int) {
	return func(d *driver, ps int) func(int) {
		blocks, at := make([][]byte, ps*live), make([]int, ps)
		return func(p int) {
			slot := &blocks[p*live+at[p]]
			if d.toggle(slot, least+d.rng.IntN(most-least+1)); *slot != nil {
				at[p] = d.rng.IntN(live)
			}
		}
	}
}

// handlers has two goroutines for each P. Each allocates some blocks and waits in a queue, from
// which the next P that is free takes it, to free them.
func handlers(live, least, most int) func(*driver, int) func(int) {
	return func(d *driver, ps int) func(int) {
		running, steps := make([][][]byte, ps), make([]int, ps)
		waiting := make(chan [][]byte, ps+1)
		for p := range ps {
			running[p] = make([][]byte, live)
			waiting <- make([][]byte, live)
		}
		return func(p int) {
			d.toggle(&running[p][steps[p]%live], least+d.rng.IntN(most-least+1))
			if steps[p]++; steps[p]%live == 0 && running[p][0] != nil {
				waiting <- running[p]
				running[p] = <-waiting
			}
		}
	}
}

// handOver has each even P allocate into a queue, which the next P frees from.
func handOver(d *driver, ps int) func(int) {
	const queue, batch = 1024, 256
	blocks, done := make([][]byte, ps/2*queue), make([]int, ps)
	return func(p int) {
		made, freed := done[p&^1], done[p|1]
		if p%2 == 0 && made-freed < queue || p%2 == 1 && freed < made/batch*batch {
			d.toggle(&blocks[p/2*queue+done[p]%queue], 64)
			done[p]++
		}
	}
}
