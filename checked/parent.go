package checked

import "github.com/quarry-alloc/quarry/internal/misuse/lifetime"

// carrier gives an Allocator a life, by which containers learn that their blocks have gone.
type carrier = lifetime.Carrier

// fate starts each call. It reports what has become of the parent's blocks, and forgets any that
// a pool has freed. Those of a closed heap stay on record, as leaks, but must not be touched.
func (a *Allocator) fate() lifetime.Fate { return a.ledger.review(lifetime.Of(a)) }

// isOpen reports whether the parent still has blocks to work on.
func (a *Allocator) isOpen() bool { return a.fate() < lifetime.Closed }

// record starts checking a new block. A pool's blocks are seldom freed one by one, so they are
// verified and poisoned when it is reset.
func (a *Allocator) record(r record) {
	a.fate() // a zero Pool has only now chosen its own parent
	if a.ledger.add(r); a.ledger.claimFarewell() {
		lifetime.Of(a).BeforeReset(func() {
			defer a.ledger.forget()
			a.verify("Reset", caller())
			a.poisonAll()
		})
	}
}

func (a *Allocator) poisonAll() {
	if a.isOpen() {
		for r := range a.ledger.all {
			if r.state == live {
				fill(r.block, poison)
			}
		}
	}
}
