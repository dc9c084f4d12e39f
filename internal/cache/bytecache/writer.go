package bytecache

import (
	"fmt"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/cache/eviction"
	"github.com/quarry-alloc/quarry/percpu"
)

// writer is what a goroutine holds while it changes the store. Each P prefers one, so
// that most writes share no cache line but those of their key. Holding one also keeps
// the store open.
//
// While no call is running,
//
//	budget = unused + the writers' credit + the writers' bytes + held bytes
type writer struct {
	atom.Mutex
	store  *Store
	credit int64
	spared hash // the key being set, whose old value must outlast a failure
	rest   int  // allocations until the next try at packing

	retired      []block
	retiredBytes int64
	named        []mem.Addr // scratch for flush

	// Each of these is this writer's part of a sum.
	entries, bytes, evictions, expirations atom.Count

	hand            hand
	population      int64 // the store's entries, when the hand last took a shard
	need, lastFreed int64 // the size of the block being allocated, and of the last victim
	unlearned       int   // evictions since it last taught the model
	tally           eviction.Tally
	touched         header // a sink for loads that only warm the processor's cache
	_               [mem.CacheLine]byte
}

func (w *writer) init(s *Store) {
	w.store = s
	w.retired = make([]block, 0, retireBatch)
}

// writer returns a locked writer, or nil if the store is closed.
func (s *Store) writer() *writer {
	p := percpu.Pin()
	percpu.Unpin()
	usual := int(p)
	if usual >= len(s.writers) {
		usual %= len(s.writers)
	}
	if s.writers[usual].TryLock() {
		return s.ifOpen(&s.writers[usual])
	}
	for i := len(s.writers) - 1; i >= 0; i-- { // the last is no P's own
		if s.writers[i].TryLock() {
			return s.ifOpen(&s.writers[i])
		}
	}
	s.writers[usual].Lock()
	return s.ifOpen(&s.writers[usual])
}

func (s *Store) ifOpen(w *writer) *writer {
	if s.closed.Load() != 0 {
		w.Unlock()
		return nil
	}
	return w
}

// withWriter calls f, and reports true, unless the store is closed.
func (s *Store) withWriter(f func(*writer)) bool {
	w := s.writer()
	if w != nil {
		defer w.done()
		f(w)
	}
	return w != nil
}

func (w *writer) done() {
	w.repay(0)
	w.Unlock()
}

// repay gives back any credit that is well over what the writer needs.
func (w *writer) repay(need int64) {
	if s := w.store; w.credit > need+2*s.loan {
		s.unused.Add(w.credit - need - s.loan)
		w.credit = need + s.loan
	}
}

// reserve gets the writer credit for cost bytes, by evicting if it must.
func (w *writer) reserve(cost int64) error {
	s := w.store
	w.need = cost
	for patience, looked := (atom.Patience{}), false; w.credit < cost; {
		if w.borrow(cost - w.credit + s.loan) {
			continue
		}
		switch held := s.held.bytes.Load(); {
		case held > s.config.Budget/32 && !looked:
			w.flush() // their readers may have left
			looked = true
		case held+cost <= s.config.Budget && w.evictOne():
		case patience.Pause(): // the rest is being read or written, or is on its way back
			w.flush()
		default:
			return fmt.Errorf("%w: the cache has no room for %d bytes, since Views or stalled reads hold %d bytes of removed entries", api.ErrOutOfMemory, cost, held)
		}
	}
	w.repay(cost)
	return nil
}

// borrow takes up to n bytes of the unused budget, and reports whether there were any.
func (w *writer) borrow(n int64) bool {
	got := w.store.unused.TakeUpTo(n)
	if got != 0 {
		w.credit += got
		w.store.noteFilling()
	}
	return got != 0
}

// charge moves bytes from the writer's credit to its blocks.
func (w *writer) charge(bytes int) {
	w.credit -= int64(bytes)
	w.bytes.AddOwned(int64(bytes))
}
