package reclaim_test

import (
	"sync"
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
