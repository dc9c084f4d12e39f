// Package meter reads the process's resident memory and the collector's work.
package meter

import (
	"runtime"
	"runtime/metrics"
	"time"
)

// GC is the running totals of Go's heap.
type GC struct {
	Cycles int64
	CPU    time.Duration // as of the end of the last cycle
	Allocs int64
}

// ReadGC returns the totals so far. It stops the world.
func ReadGC() GC {
	cpu := []metrics.Sample{{Name: "/cpu/classes/gc/total:cpu-seconds"}}
	metrics.Read(cpu)
	var mem runtime.MemStats
	runtime.ReadMemStats(&mem)
	return GC{
		Cycles: int64(mem.NumGC),
		CPU:    time.Duration(cpu[0].Value.Float64() * float64(time.Second)),
		Allocs: int64(mem.Mallocs),
	}
}

// Since returns what was added after earlier was read.
func (g GC) Since(earlier GC) GC {
	return GC{g.Cycles - earlier.Cycles, g.CPU - earlier.CPU, g.Allocs - earlier.Allocs}
}
