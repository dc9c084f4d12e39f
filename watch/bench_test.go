package watch_test

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/cache"
	"github.com/quarry-alloc/quarry/internal/testutil"
	"github.com/quarry-alloc/quarry/watch"
)

// hunt watches h at the defaults while step runs, and says how soon and how often its bug is caught.
func hunt(b *testing.B, h *quarry.Heap, fill func(), step func(i int)) {
	var first time.Duration
	start := time.Now()
	w, err := watch.Start(h, watch.Config{Report: func(watch.Report) { first = time.Since(start) }})
	require.NoError(b, err)
	fill()
	start = time.Now()
	for i := 0; b.Loop(); i++ {
		step(i)
	}
	seconds := time.Since(start).Seconds()
	w.Stop()
	b.ReportMetric(first.Seconds(), "s-to-report")
	b.ReportMetric(float64(h.Stats().Caught)/seconds, "catches/s")
	b.ReportMetric(float64(h.Stats().Watched)/seconds, "samples/s")
}

// One freed block in so many is read 50 calls later.
func BenchmarkCatchInChurn(b *testing.B) {
	for _, every := range []int{50, 500, 5000} {
		b.Run(fmt.Sprint("one-in-", every), func(b *testing.B) {
			h, rng := openHeap(b, quarry.Config{}), testutil.Rand(b)
			blocks, stale := make([][]byte, 500_000), [50][]byte{}
			hunt(b, h, func() {
				for i := range blocks {
					blocks[i] = quarry.Make[byte](h, 16+rng.IntN(185))
				}
			}, func(i int) {
				j, late := rng.IntN(len(blocks)), &stale[i%len(stale)]
				if *late != nil {
					peek(*late, 0)
				}
				if *late = nil; rng.IntN(every) == 0 {
					*late = blocks[j]
				}
				h.Free(blocks[j])
				blocks[j] = quarry.Make[byte](h, 16+rng.IntN(185))
			})
		})
	}
}

// Each buffer is freed while a goroutine that it was lent to has yet to write its last byte.
func BenchmarkCatchABuffer(b *testing.B) {
	h, lent := openHeap(b, quarry.Config{}), make(chan []byte, 8)
	done := make(chan bool)
	go func() {
		defer close(done)
		for buffer := range lent {
			poke(buffer, len(buffer)-1)
		}
	}()
	hunt(b, h, func() {}, func(int) {
		buffer := testutil.MustAlloc(b, h, 32<<10, 0)
		h.Free(buffer)
		lent <- buffer
	})
	close(lent)
	<-done
}

// One View in 50 keeps its value, which is read after its key has been set again and 200 others have.
func BenchmarkCatchAView(b *testing.B) {
	c, err := cache.New(cache.Config{MaxBytes: 256 << 20})
	require.NoError(b, err)
	defer c.Close()
	const keys = 100_000
	value, kept := make([]byte, 100), [200][]byte{}
	set := func(key int) { require.NoError(b, c.Set(strconv.Itoa(key), value, 0)) }
	hunt(b, c.Heap(), func() {
		for key := range keys {
			set(key)
		}
	}, func(i int) {
		key, late := rand.IntN(keys), &kept[i%len(kept)]
		if *late != nil {
			peek(*late, 0)
		}
		if *late = nil; rand.IntN(50) == 0 {
			c.View(strconv.Itoa(key), func(value []byte) { *late = value })
		}
		set(key)
	})
}
