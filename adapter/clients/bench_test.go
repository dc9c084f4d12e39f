package clients

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/adapter"
)

// peers are Arrow's own allocators. With cgo there is one more.
var peers = map[string]memory.Allocator{"go": memory.NewGoAllocator()}

func compare(b *testing.B, workload func(*testing.B, memory.Allocator)) {
	all := map[string]memory.Allocator{"quarry": adapter.NewArrow(newHeap(b, quarry.Config{}))}
	maps.Copy(all, peers)
	for _, name := range slices.Sorted(maps.Keys(all)) {
		b.Run("impl="+name, func(b *testing.B) {
			b.ReportAllocs()
			workload(b, all[name])
		})
	}
}

// BenchmarkBuffer writes to every page, so that no allocator gains by leaving
// its page faults for later.
func BenchmarkBuffer(b *testing.B) {
	for _, size := range []int{64, 4 << 10, 1 << 20} {
		b.Run(fmt.Sprint("size=", size), func(b *testing.B) {
			compare(b, func(b *testing.B, mem memory.Allocator) {
				for b.Loop() {
					buffer := mem.Allocate(size)
					for i := 0; i < size; i += 4 << 10 {
						buffer[i] = 1
					}
					mem.Free(buffer)
				}
			})
		})
	}
}

func BenchmarkRecord(b *testing.B) {
	for _, n := range []int{100, 100_000} {
		b.Run(fmt.Sprint("rows=", n), func(b *testing.B) {
			compare(b, func(b *testing.B, mem memory.Allocator) {
				for b.Loop() {
					build(mem, 1, n).Release()
				}
			})
		})
	}
}

func roundTrips(b *testing.B, trip func(*testing.B, memory.Allocator, arrow.RecordBatch)) {
	compare(b, func(b *testing.B, mem memory.Allocator) {
		record := build(mem, 1, rows)
		defer record.Release()
		for b.Loop() {
			trip(b, mem, record)
		}
	})
}

func BenchmarkIPC(b *testing.B) {
	roundTrips(b, func(b *testing.B, mem memory.Allocator, r arrow.RecordBatch) { throughIPC(b, mem, r).Release() })
}

func BenchmarkParquet(b *testing.B) {
	roundTrips(b, func(b *testing.B, mem memory.Allocator, r arrow.RecordBatch) { throughParquet(b, mem, r).Release() })
}
