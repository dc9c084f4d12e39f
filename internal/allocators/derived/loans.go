package derived

import (
	"fmt"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/misuse/norace"
)

// loan is a live block of a derived allocator.
type loan struct {
	whole  []byte // as the source returned it; this keeps Go memory alive
	skip   int    // bytes before the block, for alignment
	usable int
}

func (l loan) block() []byte { return l.whole[l.skip : l.skip+l.usable : l.skip+l.usable] }

// loans finds a loan by its block's first byte. It is safe for concurrent use.
type loans [1 << loanShardBits]loanShard

const loanShardBits = 4

type loanShard struct {
	norace.Mutex
	byStart norace.Map[loan]
	_       [mem.CacheLine]byte
}

// lock returns the shard for a, locked. The hash's low bits are the map's.
func (t *loans) lock(a mem.Addr) *loanShard {
	s := &t[norace.Hash(a)>>(32-loanShardBits)]
	s.Lock()
	return s
}

// add records l, in place of any loan that starts at the same byte.
func (t *loans) add(l loan) {
	s := t.lock(mem.Start(l.block()))
	s.byStart.Put(mem.Start(l.block()), l)
	s.Unlock()
}

// find returns the loan for b, and panics if there is none.
func (t *loans) find(b []byte) loan { return t.lookUp(b, (*norace.Map[loan]).Get) }

// remove is find, and forgets the loan.
func (t *loans) remove(b []byte) loan { return t.lookUp(b, (*norace.Map[loan]).Take) }

func (t *loans) lookUp(b []byte, get func(*norace.Map[loan], mem.Addr) (loan, bool)) loan {
	s := t.lock(mem.Start(b))
	l, ok := get(&s.byStart, mem.Start(b))
	s.Unlock()
	if !ok {
		panic(fmt.Errorf("%w: %#x is %s", api.ErrInvalidFree, mem.Start(b), t.diagnose(mem.Start(b))))
	}
	return l
}

func (t *loans) diagnose(a mem.Addr) string {
	if l, ok := t.around(a); ok {
		return fmt.Sprintf("interior: %d bytes into a block of %d", a-mem.Start(l.block()), l.usable)
	}
	return "foreign or already free; " + mem.AppendHint
}

func (l loan) holds(a mem.Addr) bool { return a-mem.Start(l.block()) < mem.Addr(l.usable) }

// around searches all the loans for the one that holds a.
func (t *loans) around(a mem.Addr) (found loan, ok bool) {
	for i := 0; i < len(t) && !ok; i++ {
		t[i].Lock()
		for l := range t[i].byStart.Values {
			if l.holds(a) {
				found, ok = l, true
			}
		}
		t[i].Unlock()
	}
	return found, ok
}

// at returns the loan that starts at a, or the zero loan.
func (t *loans) at(a mem.Addr) loan {
	s := t.lock(a)
	defer s.Unlock()
	l, _ := s.byStart.Get(a)
	return l
}

// isNil reports whether b is nil, or has no capacity and names no block.
func (t *loans) isNil(b []byte) bool {
	return b == nil || cap(b) == 0 && t.at(mem.Start(b)).whole == nil
}

// lends is for [dangling.Enrol].
func (t *loans) lends(a, base mem.Addr, search bool) bool {
	if search {
		_, ok := t.around(a)
		return ok
	}
	return t.at(a).holds(a) || t.at(base).holds(a)
}
