package quarry_test

import (
	"math/rand/v2"
	"testing"

	"github.com/quarry-alloc/quarry"
)

// These are for profiling the heap by itself. The bench program compares it with
// its peers.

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

func BenchmarkHeapRefusal(b *testing.B) {
	h := openHeap(b, quarry.Config{Limit: 64 << 20})
	fillToLimit(b, h, 128)
	b.ReportAllocs()
	for b.Loop() {
		if _, err := h.Alloc(128, 0); err == nil {
			b.Fatal("the heap went past its limit")
		}
	}
}
