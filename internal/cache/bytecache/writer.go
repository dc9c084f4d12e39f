package bytecache

import (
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
	large  bool // it holds the store's lock for large writes too

	removals []removal

	retired      []block
	retiredBytes int64
	named        []mem.Addr // scratch for flush

	// Each of these is this writer's part of a sum.
	entries, bytes, evictions, expirations atom.Count

	hand            hand
	victims         victims
	shrinking       bool  // it evicts for a lower budget, and not for a write
	population      int64 // the store's entries, when the hand last took a shard
	need, lastFreed int64 // the size of the block being allocated, and of the last victim
	unlearned       int   // evictions since it last taught the model
	judge           eviction.Judge
	arrivals        int64 // see [eviction.Model.Step]
	arrivedBytes    int64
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

// writerFor is writer, for an entry of about size bytes. Large ones go one at a time, or those under
// way could take the whole budget between them.
func (s *Store) writerFor(size int) *writer {
	if int64(size) <= s.largeSize.Load() {
		return s.writer()
	}
	s.large.Lock()
	w := s.writer()
	if w == nil {
		s.large.Unlock()
	} else {
		w.large = true
	}
	return w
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

// done lets go of every lock, and then tells the listener what the writer has removed.
func (w *writer) done() {
	const steps = 256 // in the budget
	s, large, removals := w.store, w.large, w.removals
	if w.repay(0); w.arrivedBytes > s.Budget()/steps && s.model.Step(w.arrivals, s.usualReads().firstHits, s.Len()) {
		w.arrivals, w.arrivedBytes = 0, 0
	}
	if large || removals != nil {
		w.large, w.removals = false, nil
	}
	if w.Unlock(); large {
		s.large.Unlock()
	}
	if removals != nil {
		s.tell(removals)
	}
}

// repay gives back any credit that is well over what the writer needs.
func (w *writer) repay(need int64) {
	if loan := w.store.loan.Load(); w.credit > need+2*loan {
		w.store.unused.Add(w.credit - need - loan)
		w.credit = need + loan
	} else if w.credit < 0 && w.store.config.NoEviction { // a debt is the store's, so that no writer adds to it
		w.store.unused.Add(w.credit)
		w.credit = 0
	}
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
