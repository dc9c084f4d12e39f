// Package atom is the engine's only way to share a word between goroutines.
//
// Its operations are those of sync/atomic, each announced to package hook
// first, so that a test can switch goroutines at every one of them.
package atom

import (
	"runtime"
	"sync/atomic"
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/hook"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// Word is a shared 64-bit word. It may live in mapped memory.
type Word struct {
	_ [0]atomic.Uint64 // for its alignment
	v uint64
}

// Load returns the word.
func (w *Word) Load() uint64 {
	if hook.Enabled {
		hook.Reached(unsafe.Pointer(w), false)
		defer hook.Passed()
	}
	return atomic.LoadUint64(&w.v)
}

// Peek is Load without ordering, which the compiler can fold into its
// neighbours. It is for a word in mapped memory whose last relevant write is
// ordered before the call by other means.
func (w *Word) Peek() uint64 {
	if hook.Enabled {
		return w.Load()
	}
	return w.v
}

// Poke is Store without ordering, which does not wait for earlier stores to finish.
// It is for a word whose readers are ordered after the call by other means.
func (w *Word) Poke(v uint64) {
	if hook.Enabled {
		w.Store(v)
	} else {
		w.v = v
	}
}

// Store sets the word.
func (w *Word) Store(v uint64) {
	if hook.Enabled {
		hook.Reached(unsafe.Pointer(w), true)
		defer hook.Passed()
	}
	atomic.StoreUint64(&w.v, v)
}

// Release is Store for a word that only the caller writes. Whoever sees v also sees
// what the caller did before, but the caller's later loads may overtake it.
func (w *Word) Release(v uint64) {
	if runtime.GOARCH == "amd64" && !Racing && !hook.Enabled {
		w.v = v // x86 keeps a store behind all earlier accesses
	} else {
		w.Store(v)
	}
}

// Swap sets the word and returns its old value.
func (w *Word) Swap(v uint64) uint64 {
	if hook.Enabled {
		hook.Reached(unsafe.Pointer(w), true)
		defer hook.Passed()
	}
	return atomic.SwapUint64(&w.v, v)
}

// CAS sets the word to v if it is old, and reports whether it was.
func (w *Word) CAS(old, v uint64) bool {
	if hook.Enabled {
		hook.Reached(unsafe.Pointer(w), true)
		defer hook.Passed()
	}
	return atomic.CompareAndSwapUint64(&w.v, old, v)
}

// Add adds n to the word, and returns the sum.
func (w *Word) Add(n uint64) uint64 {
	if hook.Enabled {
		hook.Reached(unsafe.Pointer(w), true)
		defer hook.Passed()
	}
	return atomic.AddUint64(&w.v, n)
}

// Set sets the bits of mask, and returns those of them that were clear. It
// does not write if there are none.
func (w *Word) Set(mask uint64) uint64 {
	for {
		// ABA cannot hurt: the new value depends on the old value alone.
		if old := w.Load(); old&mask == mask || w.CAS(old, old|mask) {
			return mask &^ old
		}
	}
}

// Clear clears the bits of mask, and returns those of them that were set. It
// does not write if there are none.
func (w *Word) Clear(mask uint64) uint64 {
	for {
		// ABA cannot hurt: the new value depends on the old value alone.
		if old := w.Load(); old&mask == 0 || w.CAS(old, old&^mask) {
			return mask & old
		}
	}
}

// Count is a shared counter.
type Count struct{ w Word }

// Load returns the count.
func (c *Count) Load() int64 { return int64(c.w.Load()) }

// Store sets the count.
func (c *Count) Store(n int64) { c.w.Store(uint64(n)) }

// Swap sets the count and returns its old value.
func (c *Count) Swap(n int64) int64 { return int64(c.w.Swap(uint64(n))) }

// CAS sets the count to n if it is old, and reports whether it was.
func (c *Count) CAS(old, n int64) bool { return c.w.CAS(uint64(old), uint64(n)) }

// Add adds n to the count.
func (c *Count) Add(n int64) { c.w.Add(uint64(n)) }

// AddOwned is Add for a count that only the caller writes.
func (c *Count) AddOwned(n int64) { c.w.Release(c.w.Load() + uint64(n)) }

// RaiseTo makes the count at least n. It is for a count that only rises, which
// rules out ABA.
func (c *Count) RaiseTo(n int64) {
	for old := c.Load(); old < n && !c.CAS(old, n); {
		old = c.Load()
	}
}

// TakeUpTo subtracts as much of n as leaves the count at 0 or above, and returns that.
func (c *Count) TakeUpTo(n int64) int64 {
	for {
		// ABA cannot hurt: the new value depends on the old value alone.
		old := c.Load()
		if got := max(min(n, old), 0); got == 0 || c.CAS(old, old-got) {
			return got
		}
	}
}

// AddWithin adds n unless that would take the count past limit, and reports
// whether it did. The count never exceeds limit, even for a moment.
func (c *Count) AddWithin(n, limit int64) bool {
	for {
		// ABA cannot hurt: the new value depends on the old value alone.
		old := c.Load()
		if n > limit-old {
			return false
		}
		if c.CAS(old, old+n) {
			return true
		}
	}
}

// Link is a shared pointer to a T in mapped memory. It is stored as an integer,
// so writing it runs no write barrier.
type Link[T any] struct{ w Word }

// Load returns the pointer, which is nil until one is stored.
func (l *Link[T]) Load() *T { return (*T)(mem.Addr(l.w.Load()).Pointer()) }

// Peek is Load without ordering. See [Word.Peek].
func (l *Link[T]) Peek() *T { return (*T)(mem.Addr(l.w.Peek()).Pointer()) }

// Store sets the pointer.
func (l *Link[T]) Store(p *T) { l.w.Store(uint64(mem.AddrOf(p))) }

// Swap sets the pointer and returns its old value.
func (l *Link[T]) Swap(p *T) *T { return mem.At[T](mem.Addr(l.w.Swap(uint64(mem.AddrOf(p))))) }

// CAS sets the pointer to p if it is old, and reports whether it was.
func (l *Link[T]) CAS(old, p *T) bool { return l.w.CAS(uint64(mem.AddrOf(old)), uint64(mem.AddrOf(p))) }

// Publish sets the pointer if it is nil, and reports whether it was.
func (l *Link[T]) Publish(p *T) bool { return l.w.CAS(0, uint64(mem.AddrOf(p))) }

// Take returns the pointer and leaves nil. It does not write if it finds nil.
func (l *Link[T]) Take() *T {
	if l.w.Load() == 0 {
		return nil
	}
	return (*T)(mem.Addr(l.w.Swap(0)).Pointer())
}
