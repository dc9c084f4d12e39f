package apitest

import (
	"errors"
	"math"
	"math/bits"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"

	"github.com/quarry-alloc/quarry/aligned"
	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

var (
	someSizes  = []int{1, 7, 8, 24, 100, 1000, 4096, 5000, 40_000, 200_000, 1<<20 + 1}
	badAligns  = []int{-1, -8, 3, 12, 24, 4097, aligned.Max + 1, aligned.Max / 2 * 3, math.MinInt}
	badSizes   = []int{-1, -4096, math.MinInt}
	someAligns = []int{0, 1, 8, 16, 64, 4096, 1 << 16}
)

func goodSize(s *subject) {
	var sizes []int
	for size := 1; size <= 2048; size++ {
		sizes = append(sizes, size)
	}
	for shift := 12; shift <= 30; shift++ {
		sizes = append(sizes, 1<<shift-1, 1<<shift, 1<<shift+1, 1<<shift+2+s.rng.IntN(1<<(shift-1)))
	}
	for _, align := range append(slices.Clone(someAligns), aligned.Max) {
		previous := 0
		for _, size := range sizes {
			good := s.a.GoodSize(size, align)
			require(good >= size, "GoodSize(%d, %d) is only %d", size, align, good)
			require(good >= previous, "GoodSize(%d, %d) is %d, less than a smaller size's %d", size, align, good, previous)
			again := s.a.GoodSize(good, align)
			require(again == good, "GoodSize(%d, %d) is %d, but that rounds again to %d", size, align, good, again)
			previous = good
		}
	}
}

func sizeZero(s *subject) {
	for _, align := range someAligns {
		s.requireNothing("Alloc(0)")(s.a.Alloc(0, align))
		s.requireNothing("AllocZeroed(0)")(s.a.AllocZeroed(0, align))
		s.requireNothing("Realloc(nil, 0)")(s.a.Realloc(nil, 0, align))
		s.requireNothing("Realloc(b, 0)")(s.a.Realloc(s.alloc(100, 0).b, 0, align))
		require(s.a.GoodSize(0, align) == 0, "GoodSize(0, %d) is not 0", align)
	}
	s.a.Free(nil)
}

func (*subject) requireNothing(call string) func([]byte, error) {
	return func(b []byte, err error) {
		require(b == nil && err == nil, "%s gave a slice of cap %d and the error %v, want nil and nil", call, cap(b), err)
	}
}

func allocShapes(s *subject) {
	var blocks []block
	for size := 1; size <= 300; size++ {
		blocks = append(blocks, s.alloc(size, 0))
	}
	for _, size := range someSizes {
		for _, align := range []int{1, 64, 1 << 16} {
			blocks = append(blocks, s.alloc(size, align))
		}
	}
	s.free(blocks...)
	for align := 2; align <= 1<<17; align *= 2 {
		s.free(s.alloc(1, align), s.alloc(align-1, align), s.allocZeroed(align, align), s.alloc(align+1, align))
	}
	s.free(s.alloc(1, 2<<20), s.alloc(2<<20, 2<<20))
}

func zeroesReusedMemory(s *subject) {
	for _, size := range someSizes {
		for _, align := range []int{0, 64} {
			s.free(s.alloc(size, align), s.alloc(size, align))
			s.free(s.allocZeroed(size, align), s.allocZeroed(size, align))
		}
	}
}

func invalidArguments(s *subject) {
	k := s.alloc(100, 0)
	refused := func(size, align int, want error) {
		s.requireRefused(k, size, align, want)
		require(s.a.GoodSize(size, align) == 0, "GoodSize(%d, %d) is not 0", size, align)
	}
	for _, size := range badSizes {
		refused(size, 0, api.ErrInvalidSize)
		k = s.resize(k, size)
	}
	for _, align := range badAligns {
		refused(50, align, api.ErrInvalidAlign)
	}
	if bits.UintSize == 64 {
		refused(50, min(2*aligned.Max, math.MaxInt), api.ErrInvalidAlign)
	}
	s.free(k)
}

func absurdSizes(s *subject) {
	sizes := []int{math.MaxInt, math.MaxInt - 7, math.MaxInt - 100, math.MaxInt - 1<<16}
	if bits.UintSize == 64 {
		// The last two look small once they are rounded and cut to 32 bits.
		sizes = append(sizes, math.MaxInt/2, math.MaxInt>>3+1, math.MaxInt>>8+65, math.MaxInt>>12+4097)
	}
	for _, have := range []int{100, 1 << 20} {
		k := s.alloc(have, 0)
		for _, size := range sizes {
			for _, align := range []int{0, 4096, aligned.Max} {
				s.requireRefused(k, size, align, api.ErrOutOfMemory)
				good := s.a.GoodSize(size, align)
				require(good == 0 || good >= size, "GoodSize(%d, %d) wrapped to %d", size, align, good)
			}
			b, ok := s.a.Resize(k.b, size)
			require(!ok, "Resize to %d succeeded", size)
			k.requireReturned("Resize", b)
		}
		s.free(k, s.alloc(have, 0))
	}
}

func knownByFirstByte(s *subject) {
	for _, size := range someSizes {
		s.a.Free(s.alloc(size, 0).b[:0])
		s.a.Free(s.alloc(size, 0).b[:1:1])

		k := s.alloc(size, 0)
		b, ok := s.a.Resize(k.b[:1:1], cap(k.b))
		require(ok && mem.Start(b) == mem.Start(k.b), "Resize(b[:1:1], cap(b)) failed or moved, for cap %d", cap(k.b))
		k = s.requireKept("Resize(b[:1:1], cap(b))", k, b, nil, cap(k.b), 0)

		k.b = k.b[:0]
		k = s.realloc(k, 2*size+100, 0)
		k.b = k.b[:1:1]
		s.free(s.realloc(k, 3*size+200, 0))
	}
}

func resizes(s *subject) {
	for _, size := range someSizes {
		before, k, after := s.alloc(size, 0), s.alloc(size, 0), s.alloc(size, 0)
		k = s.resize(k, cap(k.b))
		for _, to := range []int{cap(k.b) + 1, 2 * size, size/2 + 1, size, 1, size} {
			k = s.resize(k, to)
			after = s.resize(after, to)
		}
		s.free(s.alloc(size, 0), before, k, after)
	}
}

func reallocs(s *subject) {
	for _, from := range someSizes {
		for _, to := range []int{1, 100, from/3 + 1, from + from/4 + 1, 5000, 150_000} {
			k, neighbour := s.alloc(from, 0), s.alloc(from, 0)
			s.free(s.realloc(k, to, 0), neighbour)
		}
		k := s.alloc(from, 0)
		start := mem.Start(k.b)
		k = s.realloc(k, cap(k.b), 0)
		require(mem.Start(k.b) == start, "Realloc moved a block of %d bytes to grow it to its own cap", from)
		for align := 16; align <= 1<<16; align *= 16 {
			k = s.realloc(k, from, align)
		}
		s.free(k, s.realloc(block{}, from, 64))
	}
}

// collectorMu keeps parallel runs from restoring each other's GC percent.
var collectorMu sync.Mutex

// survivesCollection holds blocks only by address, as containers do. If they
// are Go memory that the allocator does not keep reachable, they become holes
// between the blocks held here, which Go's next allocations fill and zero.
func survivesCollection(s *subject) {
	type hidden struct {
		start mem.Addr
		cap   int
		tag   uint64
	}
	const size = 640
	var held []block
	var all []hidden
	for range 100 {
		k := s.alloc(size, 0)
		all = append(all, hidden{mem.Start(k.b), cap(k.b), k.tag})
		held = append(held, s.alloc(size, 0))
	}
	collectorMu.Lock()
	defer collectorMu.Unlock()
	runtime.GC()
	// A pointer to a collected block would be fatal to another collection.
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	for range 2000 {
		runtime.KeepAlive(slices.Grow([]byte(nil), all[0].cap))
	}
	for _, h := range all {
		k := block{h.start.Block(size, h.cap), h.tag}
		require(k.holds(k.b), "a live block was collected or overwritten: the allocator must keep its memory reachable")
		s.free(k)
	}
	s.free(held...)
}

func invalidFrees(s *subject) {
	for _, size := range []int{64, 5000, 1 << 20} {
		k := s.alloc(size, 0)
		s.requireInvalid("a foreign block", make([]byte, size))
		for _, offset := range []int{1, 8, size / 2} {
			s.requireInvalid("an interior pointer", k.b[offset:])
		}
		freed := s.alloc(size, 0)
		s.free(freed)
		s.requireInvalid("a freed block", freed.b)

		freed = s.alloc(size, 0)
		s.a.Free(freed.b[:0])
		s.requireInvalid("a block freed as b[:0]", freed.b)

		freed = s.alloc(size, 0)
		s.requireNothing("Realloc(b, 0)")(s.a.Realloc(freed.b, 0, 0))
		s.requireInvalid("a block freed by Realloc to 0", freed.b)

		freed = s.alloc(size, 0)
		moved := s.realloc(freed, 4*size, 1<<16)
		if mem.Start(moved.b) != mem.Start(freed.b) {
			s.requireInvalid("a block that Realloc moved", freed.b)
		}
		s.free(s.alloc(size, 0), s.alloc(size, 0), k, moved)
	}
}

func (s *subject) requireInvalid(what string, b []byte) {
	expect := func(method string, call func()) {
		defer func() {
			p := recover()
			err, _ := p.(error)
			require(errors.Is(err, api.ErrInvalidFree), "%s of %s must panic with ErrInvalidFree, but recover gave %v", method, what, p)
		}()
		call()
	}
	expect("Free", func() { s.a.Free(b) })
	expect("Resize", func() { s.a.Resize(b, 8) })
	expect("Realloc", func() { _, _ = s.a.Realloc(b, 8, 0) })
}
