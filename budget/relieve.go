package budget

import (
	"runtime"
	"runtime/metrics"
	"time"

	"github.com/quarry-alloc/quarry"
)

// stuckFor is how long it is believed that what a release has left lies between live blocks, so
// that another would leave it too. Those may have been freed since.
const stuckFor = time.Second

// relieve has the heaps give back their idle memory if Go is about to need it, and reports whether
// it did. The caller holds b.mu.
func (b *Budget) relieve() bool {
	committed, idle := b.measure()
	if time.Since(b.released) >= stuckFor {
		b.stuck = 0
	}
	if b.stuck = min(b.stuck, idle); idle-b.stuck <= b.Total()/32 || goBytes() <= (b.Total()-committed)/2 {
		return false
	}
	for _, h := range b.heaps {
		if h, ok := h.(*quarry.Heap); ok {
			h.Release()
		}
	}
	_, b.stuck = b.measure()
	b.released = time.Now()
	return true
}

// goBytes returns what the runtime counts against its limit.
func goBytes() int64 {
	samples := [...]metrics.Sample{{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}}
	metrics.Read(samples[:])
	return int64(samples[0].Value.Uint64() - samples[1].Value.Uint64())
}

// watchCollections runs relieve after each collection until Stop. Go's heap can grow by hundreds
// of MiB between two adjustments, but not without one.
func (b *Budget) watchCollections() {
	runtime.AddCleanup(new(*byte), func(b *Budget) {
		go func() { // a release is too slow for the runtime's goroutine
			b.mu.Lock()
			defer b.mu.Unlock()
			if b.stopped {
				return
			}
			if b.watchCollections(); b.relieve() {
				b.setLimit()
			}
		}()
	}, b)
}
