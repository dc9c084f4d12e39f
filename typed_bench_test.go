package quarry_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/quarry-alloc/quarry"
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

func TestTypedHelpersMakeNoGoAllocation(t *testing.T) {
	if quarry.Default() == quarry.GoHeap() {
		t.Skip("the default allocator is Go's heap")
	}
	assert.Zero(t, testing.AllocsPerRun(1000, func() {
		p := quarry.New[cacheLine](nil)
		quarry.Free(nil, &p)
		s := quarry.Append(nil, quarry.Make[int](nil, 2), 1, 2, 3)
		_ = quarry.Realloc(nil, &s, 100)
		quarry.FreeSlice(nil, &s)
		text, _ := quarry.CloneString(nil, "granite")
		c, _ := quarry.CString(nil, text)
		quarry.FreeString(nil, &text)
		quarry.FreeSlice(nil, &c)
	}))
}
