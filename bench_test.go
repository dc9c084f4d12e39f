package quarry_test

import (
	"math/rand/v2"
	"runtime"
	"testing"
	"time"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/testutil"
)

type cacheLine struct{ words [8]uint64 }

var escapedLine *cacheLine

// BenchmarkNewFree allocates and frees 64 zeroed bytes. The allocator comes from
// Default, so the compiler cannot see through the interface.
func BenchmarkNewFree(b *testing.B) {
	typed := func(a quarry.Allocator) func(*testing.B) {
		return func(b *testing.B) {
			b.ReportAllocs()
			for range b.N {
				p := quarry.New[cacheLine](a)
				p.words[0] = 1
				quarry.Free(a, &p)
			}
		}
	}
	b.Run("impl=AllocZeroed", func(b *testing.B) {
		b.ReportAllocs()
		a := quarry.Default()
		for range b.N {
			block, err := a.AllocZeroed(64, 0)
			if err != nil {
				b.Fatal(err)
			}
			block[0] = 1
			a.Free(block)
		}
	})
	b.Run("impl=New", typed(quarry.Default()))
	b.Run("impl=NewOnNil", typed(nil))
	b.Run("impl=Make", func(b *testing.B) {
		b.ReportAllocs()
		a := quarry.Default()
		for range b.N {
			s := quarry.Make[uint64](a, 8)
			s[0] = 1
			quarry.FreeSlice(a, &s)
		}
	})
	b.Run("impl=builtin", func(b *testing.B) {
		b.ReportAllocs()
		for range b.N {
			escapedLine = new(cacheLine)
			escapedLine.words[0] = 1
		}
	})
}

// BenchmarkRequest allocates 100 small blocks and then frees them all.
func BenchmarkRequest(b *testing.B) {
	var blocks [100][]byte
	allocate := func(b *testing.B, a quarry.Allocator) {
		for i := range blocks {
			block, err := a.Alloc(16+2*i, 0)
			if err != nil {
				b.Fatal(err)
			}
			block[0], blocks[i] = 1, block
		}
	}
	b.Run("impl=Pool", func(b *testing.B) {
		p := quarry.NewPool(nil)
		defer p.Close()
		for range b.N {
			allocate(b, p)
			p.Reset()
		}
	})
	b.Run("impl=Heap", func(b *testing.B) {
		a := quarry.Default()
		for range b.N {
			allocate(b, a)
			for _, block := range blocks {
				a.Free(block)
			}
		}
	})
}

func BenchmarkAppend(b *testing.B) {
	const count = 100_000
	b.Run("impl=Append", func(b *testing.B) {
		for range b.N {
			var s []int
			for i := range count {
				s = quarry.Append(nil, s, i)
			}
			quarry.FreeSlice(nil, &s)
		}
	})
	b.Run("impl=builtin", func(b *testing.B) {
		for range b.N {
			var s []int
			for i := range count {
				s = append(s, i)
			}
			if len(s) != count {
				b.Fatal(len(s))
			}
		}
	})
}

//go:noinline
func asInterface(h *quarry.Heap) quarry.Allocator { return h }

func BenchmarkHeapPair(b *testing.B) {
	a := asInterface(openHeap(b, quarry.Config{}))
	b.ReportAllocs()
	b.ResetTimer()
	for range b.N {
		block, err := a.Alloc(64, 0)
		if err != nil {
			b.Fatal(err)
		}
		block[0] = 1
		a.Free(block)
	}
}

func BenchmarkHeapChurn(b *testing.B) {
	for _, c := range []struct {
		name              string
		live, least, most int
	}{
		{"small", 4096, 16, 1000},
		{"buffers", 64, 4 << 10, 256 << 10},
		{"large", 20, 5 << 20, 25 << 20},
	} {
		b.Run(c.name, func(b *testing.B) {
			a := asInterface(openHeap(b, quarry.Config{}))
			rng := rand.New(rand.NewPCG(1, 2))
			var steps [1 << 16]struct{ slot, size int32 }
			for i := range steps {
				steps[i].slot, steps[i].size = int32(rng.IntN(c.live)), int32(c.least+rng.IntN(c.most-c.least+1))
			}
			live := make([][]byte, c.live)
			b.ReportAllocs()
			b.ResetTimer()
			for i := range b.N {
				step := steps[uint16(i)]
				a.Free(live[step.slot])
				block, err := a.Alloc(int(step.size), 0)
				if err != nil {
					b.Fatal(err)
				}
				block[0] = 1
				live[step.slot] = block
			}
		})
	}
}

func BenchmarkHeapBatch(b *testing.B) {
	h, blocks := openHeap(b, quarry.Config{}), make([][]byte, 64)
	b.Run("impl=single", func(b *testing.B) {
		for n := 0; n < b.N; n += len(blocks) {
			for i := range blocks {
				blocks[i], _ = h.Alloc(64, 0)
				blocks[i][0] = 1
			}
			testutil.FreeAll(h, blocks)
		}
	})
	b.Run("impl=batch", func(b *testing.B) {
		for n := 0; n < b.N; n += len(blocks) {
			_ = h.AllocBatch(blocks, 64, 0)
			for _, block := range blocks {
				block[0] = 1
			}
			h.FreeBatch(blocks)
		}
	})
}

// BenchmarkStopDuringGrowth grows a slice to 512 MiB, zeroed, over memory that is
// new or dirty. It reports the longest that a stop of the world took meanwhile.
func BenchmarkStopDuringGrowth(b *testing.B) {
	const size = 512 * mib
	for name, dirty := range map[string]int{"tail=new": 1, "tail=dirty": size} {
		b.Run(name, func(b *testing.B) {
			h := openHeap(b, quarry.Config{})
			var longest time.Duration
			for range b.N {
				s := quarry.Make[byte](h, dirty)
				mem.Clear(s)
				s = s[:1]
				grown := make(chan error, 1)
				go func() { grown <- quarry.Realloc(h, &s, size) }()
				for len(grown) == 0 {
					start := time.Now()
					runtime.ReadMemStats(new(runtime.MemStats))
					longest = max(longest, time.Since(start))
					time.Sleep(100 * time.Microsecond)
				}
				if err := <-grown; err != nil {
					b.Fatal(err)
				}
				quarry.FreeSlice(h, &s)
			}
			b.ReportMetric(float64(longest), "longest-stop-ns")
		})
	}
}
