package checked

import (
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/misuse/lifetime"
	"github.com/quarry-alloc/quarry/internal/misuse/norace"
)

type state uint8

const (
	live        state = iota
	sealing           // freed; the goroutine that freed it is still protecting it
	quarantined       // sealed, and in the queue
)

// record is what is known of one block.
type record struct {
	extent
	size             int  // as last asked for
	align            int  // that the parent was asked for
	anchored         bool // Realloc has promised a stricter one, which it met by luck
	state            state
	allocated, freed trace
	next             mem.Addr // the block that entered the quarantine after this one
}

func (r *record) offsetOf(a mem.Addr) int { return int(a - mem.Start(r.block)) }

// ledger holds the record of every block that is live or in quarantine. Records
// go in and out by value, since nothing outside a go:norace method may touch
// what the lock guards.
type ledger struct {
	mu             norace.Mutex
	records        norace.Map[record] // by the block's first byte
	oldest, newest mem.Addr           // the ends of the quarantine; oldest is 0 if it is empty
	held           int                // bytes in quarantine
	lease          lifetime.Lease     // on the parent's blocks
	farewell       bool               // the parent's next Reset is to verify them
}

func (l *ledger) add(r record) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.records.Put(mem.Start(r.block), r)
}

// review forgets every block if a pool has freed them since the last time.
//
//go:norace
func (l *ledger) review(life *lifetime.Life) lifetime.Fate {
	l.mu.Lock()
	defer l.mu.Unlock()
	fate := l.lease.Fate()
	if fate == lifetime.Reset || fate == lifetime.Closed {
		l.clear()
		l.lease = life.Lease()
	}
	return fate
}

//go:norace
func (l *ledger) forget() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.clear()
	l.farewell = false
}

//go:norace
func (l *ledger) clear() {
	l.records, l.oldest, l.held = norace.Map[record]{}, 0, 0
}

// claimFarewell reports true once, and again after each forget.
//
//go:norace
func (l *ledger) claimFarewell() (first bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	first, l.farewell = !l.farewell, true
	return first
}

func (l *ledger) get(a mem.Addr) (record, bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.records.Get(a)
}

// lends is for [dangling.Enrol].
func (l *ledger) lends(a, _ mem.Addr, search bool) bool {
	r, ok := l.get(a)
	if !ok && search {
		r, ok = l.around(a)
	}
	return ok && r.state == live
}

func (l *ledger) live(a mem.Addr) (record, bool) {
	r, ok := l.get(a)
	return r, ok && r.state == live
}

//go:norace
func (l *ledger) setSize(a mem.Addr, size, align int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if r := l.records.Find(a); r != nil {
		r.size, r.anchored = size, r.anchored || align > r.align
	}
}

// retire marks a live block as freed, and returns its record from before that.
// Of the goroutines that free one block at once, only one succeeds.
//
//go:norace
func (l *ledger) retire(a mem.Addr, at trace) (record, bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	r := l.records.Find(a)
	if r == nil || r.state != live {
		return record{}, false
	}
	before := *r
	r.state, r.freed = sealing, at
	return before, true
}

// withdraw takes out the record of a live block.
//
//go:norace
func (l *ledger) withdraw(a mem.Addr) (record, bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if r := l.records.Find(a); r == nil || r.state != live {
		return record{}, false
	}
	return l.records.Take(a)
}

// enqueue puts a retired block in quarantine.
//
//go:norace
func (l *ledger) enqueue(a mem.Addr) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.oldest == 0 {
		l.oldest = a
	} else {
		l.records.Find(l.newest).next = a
	}
	l.newest = a
	r := l.records.Find(a)
	r.state = quarantined
	l.held += len(r.whole)
}

// dequeue forgets the oldest block in quarantine, if more than limit bytes are
// held. It spares the newest unless limit is 0 or less.
//
//go:norace
func (l *ledger) dequeue(limit int) (record, bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.oldest == 0 || l.held <= limit || limit > 0 && l.oldest == l.newest {
		return record{}, false
	}
	r, _ := l.records.Take(l.oldest)
	l.oldest = r.next
	l.held -= len(r.whole)
	return r, true
}

// all yields every record, with the lock held so that no block is released.
func (l *ledger) all(yield func(record) bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.records.Values(yield)
}

// around returns the record whose extent holds a.
func (l *ledger) around(a mem.Addr) (record, bool) {
	for r := range l.all {
		if a-mem.Start(r.whole) < mem.Addr(len(r.whole)) {
			return r, true
		}
	}
	return record{}, false
}

func (l *ledger) isEmpty() bool {
	for range l.all {
		return false
	}
	return true
}
