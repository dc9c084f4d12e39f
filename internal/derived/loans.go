package derived

import (
	"fmt"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/mem"
	"github.com/quarry-alloc/quarry/internal/quiet"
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
	quiet.Mutex
	byStart quiet.Map[loan]
	_       [mem.CacheLine]byte
}

// lock returns the shard for b, locked. The hash's low bits are the map's.
func (t *loans) lock(b []byte) *loanShard {
	s := &t[quiet.Hash(mem.Start(b))>>(32-loanShardBits)]
	s.Lock()
	return s
}

// add records l, in place of any loan that starts at the same byte.
func (t *loans) add(l loan) {
	s := t.lock(l.block())
	s.byStart.Put(mem.Start(l.block()), l)
	s.Unlock()
}

// find returns the loan for b, and panics if there is none.
func (t *loans) find(b []byte) loan { return t.lookUp(b, (*quiet.Map[loan]).Get) }

// remove is find, and forgets the loan.
func (t *loans) remove(b []byte) loan { return t.lookUp(b, (*quiet.Map[loan]).Take) }

func (t *loans) lookUp(b []byte, get func(*quiet.Map[loan], mem.Addr) (loan, bool)) loan {
	s := t.lock(b)
	l, ok := get(&s.byStart, mem.Start(b))
	s.Unlock()
	if !ok {
		panic(fmt.Errorf("%w: %#x is %s", api.ErrInvalidFree, mem.Start(b), t.diagnose(mem.Start(b))))
	}
	return l
}

func (t *loans) diagnose(a mem.Addr) string {
	what := "foreign or already free"
	for i := range t {
		t[i].Lock()
		for l := range t[i].byStart.Values {
			if offset := a - mem.Start(l.block()); offset < mem.Addr(l.usable) {
				what = fmt.Sprintf("interior: %d bytes into a block of %d", offset, l.usable)
			}
		}
		t[i].Unlock()
	}
	return what
}
