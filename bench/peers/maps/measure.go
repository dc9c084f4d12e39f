package main

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"runtime"
	"slices"
	"time"

	"github.com/quarry-alloc/quarry"
)

// The columns of the table: nanoseconds for each entry or call, and then bytes for each entry.
const (
	putNew = iota
	putAgain
	getPresent
	getAbsent
	scanAll
	footprint
	columns
)

// turns is how many pieces a round's calls are timed in.
const turns = 10

// A trial is one case, for all the contenders.
type trial[K any] struct {
	contenders []contender[K]
	maps       []subject[K]
	samples    [][columns][]float64
	err        error
}

func compare[K any](w io.Writer, c config, n int, set keySet[K], contenders []contender[K]) error {
	name := fmt.Sprint(n, " ", set.name)
	if c.cases != nil && !c.cases.MatchString(contenders[0].name+" "+name) {
		return nil
	}
	t := trial[K]{contenders: contenders, samples: make([][columns][]float64, len(contenders))}
	keys := set.keys(n)
	var textBytes int64
	if texts, ok := any(keys).([]string); ok {
		for _, text := range texts {
			textBytes += int64(cap(slices.Grow(noBytes, len(text)))) // its size class
		}
	}
	present, absent := set.lookups(keys, max(c.calls, turns), rand.New(rand.NewPCG(1, 2)))
	for round := range c.rounds {
		if err := t.round(round, keys, present, absent, textBytes); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	for i, samples := range t.samples {
		fmt.Fprintf(w, "| %s | %s |", name, contenders[i].name)
		for _, column := range samples {
			slices.Sort(column)
			fmt.Fprintf(w, " %.1f |", column[len(column)/2])
		}
		fmt.Fprintln(w)
	}
	return nil
}

// round fills a map of each contender's, and then has them take turns at each kind of call.
func (t *trial[K]) round(round int, keys, present, absent []K, textBytes int64) error {
	heap, err := quarry.NewHeap(quarry.Config{})
	if err != nil {
		return err
	}
	defer heap.Close()
	n, piece := len(keys), len(present)/turns
	repeats := (piece + n - 1) / n
	t.maps = make([]subject[K], len(t.contenders))
	t.inTurn(round, func(i int) {
		onGoHeap, inHeap := goHeapInUse(), heap.Stats().InUse
		t.time(i, putNew, n, func() { t.fill(i, heap, keys) })
		// Quarry's maps copy the text of their keys. The others keep the caller's, which counts for them.
		bytes := heap.Stats().InUse - inHeap
		if bytes == 0 {
			bytes = textBytes
		}
		t.samples[i][footprint] = append(t.samples[i][footprint], float64(bytes+goHeapInUse()-onGoHeap)/float64(n))
	})
	for turn := 0; turn < turns && repeats > 1; turn++ {
		t.inTurn(turn, func(i int) {
			t.time(i, putNew, n*repeats, func() {
				for range repeats {
					t.maps[i].free()
					t.fill(i, heap, keys)
				}
			})
		})
	}
	runtime.GC()
	for turn := range turns {
		t.inTurn(turn, func(i int) {
			m := t.maps[i]
			t.time(i, getPresent, piece, func() { t.expect(piece, m.get(present[turn*piece:][:piece])) })
			t.time(i, getAbsent, piece, func() { t.expect(0, m.get(absent[turn*piece:][:piece])) })
			t.time(i, scanAll, n*repeats, func() {
				for range repeats {
					t.expect(n, m.scan())
				}
			})
		})
	}
	for turn := range turns {
		t.inTurn(turn, func(i int) {
			t.time(i, putAgain, piece, func() { t.err = errors.Join(t.err, t.maps[i].put(present[turn*piece:][:piece])) })
		})
	}
	return t.err
}

// inTurn calls f for each contender, starting with a different one each time.
func (t *trial[K]) inTurn(turn int, f func(contender int)) {
	for i := range t.contenders {
		f((turn + i) % len(t.contenders))
	}
}

func (t *trial[K]) fill(i int, heap *quarry.Heap, keys []K) {
	t.maps[i] = t.contenders[i].empty(heap)
	t.err = errors.Join(t.err, t.maps[i].put(keys))
}

func (t *trial[K]) time(contender, column, calls int, work func()) {
	start := time.Now()
	work()
	t.samples[contender][column] = append(t.samples[contender][column], float64(time.Since(start))/float64(calls))
}

func (t *trial[K]) expect(want int, sum uint64) {
	if sum != uint64(want) {
		t.err = errors.Join(t.err, fmt.Errorf("a map had %d of the keys, and not %d", sum, want))
	}
}

func goHeapInUse() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// noBytes is a variable so that growing it takes a block of Go's heap.
var noBytes []byte
