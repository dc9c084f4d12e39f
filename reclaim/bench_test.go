package reclaim_test

import (
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/reclaim"
)

func BenchmarkRead(b *testing.B) {
	b.Run("impl=reclaim", func(b *testing.B) {
		d := reclaim.New(nil)
		b.RunParallel(func(pb *testing.PB) {
			for pb.Next() {
				d.Enter().Leave()
			}
		})
	})
	b.Run("impl=RWMutex", func(b *testing.B) {
		var mu sync.RWMutex
		b.RunParallel(func(pb *testing.PB) {
			for pb.Next() {
				mu.RLock()
				mu.RUnlock() //nolint:staticcheck // the empty section is what is timed
			}
		})
	})
}

// BenchmarkRetire times a block's whole life, and reports the most that was pending.
func BenchmarkRetire(b *testing.B) {
	a := quarry.Default()
	d := reclaim.New(a)
	var most int64
	for i := 0; b.Loop(); i++ {
		block, err := a.Alloc(64, 0)
		if err != nil {
			b.Fatal(err)
		}
		d.Retire(block)
		if i%1021 == 0 {
			most = max(most, d.Pending().Bytes)
		}
	}
	b.ReportMetric(float64(most), "pending-B")
}

// BenchmarkRetireLarge makes every call look at the readers.
func BenchmarkRetireLarge(b *testing.B) {
	for _, burst := range []int{1, 20_000} {
		b.Run(fmt.Sprint("guards=", burst), func(b *testing.B) {
			a := quarry.Default()
			d := reclaim.New(a)
			guards := make([]reclaim.Guard, burst)
			for i := range guards {
				guards[i] = d.Enter()
			}
			for _, g := range guards {
				g.Leave()
			}
			for b.Loop() {
				block, err := a.Alloc(256<<10, 0)
				if err != nil {
					b.Fatal(err)
				}
				d.Retire(block)
			}
		})
	}
}

// BenchmarkBacklog has many goroutines replace blocks of 4 KiB, and reports the most that was pending.
func BenchmarkBacklog(b *testing.B) {
	const size = 4 << 10
	a := quarry.Default()
	for _, c := range []struct {
		name              string
		goroutines, oneIn int
		hand              func(*reclaim.Domain, []byte)
	}{
		{"defer", 64, 1, func(d *reclaim.Domain, old []byte) { d.Defer(func() { a.Free(old) }) }},
		{"retire", 200, 20, (*reclaim.Domain).Retire},
	} {
		b.Run(c.name, func(b *testing.B) {
			d := reclaim.New(a)
			var most atomic.Int64
			b.SetParallelism(max(c.goroutines/runtime.GOMAXPROCS(0), 1))
			b.RunParallel(func(pb *testing.PB) {
				for i := 0; pb.Next(); i++ {
					if i%c.oneIn != 0 {
						d.Enter().Leave()
						continue
					}
					c.hand(d, quarry.Make[byte](a, size))
					if p := d.Pending(); p.Bytes+p.Funcs*size > most.Load() {
						most.Store(p.Bytes + p.Funcs*size)
					}
				}
			})
			b.ReportMetric(float64(most.Load())/(1<<20), "pending-MiB")
		})
	}
}
