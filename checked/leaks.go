package checked

import (
	"cmp"
	"fmt"
	"maps"
	"runtime/debug"
	"slices"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/misuse/lifetime"
)

// Site is the live blocks that one call stack allocated.
type Site struct {
	Stack  Stack
	Blocks int
	Bytes  int64 // the sum of their sizes, as last asked for
}

// String gives a line of totals, and then the stack.
func (s Site) String() string {
	return fmt.Sprintf("%d bytes in %d block(s) allocated at:\n%v", s.Bytes, s.Blocks, s.Stack)
}

// Live lists the blocks that have not been freed, by allocation site, with the
// most bytes first.
func (a *Allocator) Live() []Site {
	a.fate()
	sites := map[trace]Site{}
	for r := range a.ledger.all {
		if r.state != live {
			continue
		}
		s, seen := sites[r.allocated]
		if !seen {
			s.Stack = r.allocated.stack()
		}
		s.Blocks++
		s.Bytes += int64(r.size)
		sites[r.allocated] = s
	}
	return slices.SortedFunc(maps.Values(sites), func(x, y Site) int {
		return cmp.Or(cmp.Compare(y.Bytes, x.Bytes), slices.Compare(x.Stack, y.Stack))
	})
}

// TB is the part of [testing.TB] that [ForTest] needs.
type TB interface {
	Helper()
	Errorf(format string, args ...any)
	Cleanup(func())
}

// ForTest is [New] for a test. Each report fails the test, without a panic.
// When the test ends, every block is verified and each leak fails it too.
//
// A heap that needs closing must outlast that: register its Close with
// t.Cleanup before calling ForTest, and do not defer it.
func ForTest(t TB, parent quarry.Allocator, options ...Option) *Allocator {
	t.Helper()
	fail := OnReport(func(r *Report) { t.Errorf("%v", r) })
	a := New(parent, append([]Option{fail}, options...)...)
	t.Cleanup(func() {
		t.Helper()
		for _, site := range a.Live() {
			t.Errorf("checked: leak of %v", site)
		}
		const gone = "checked: the parent's memory is gone; close it in a t.Cleanup registered before ForTest"
		if a.fate() == lifetime.Unmapped && !a.ledger.isEmpty() {
			t.Errorf(gone)
		}
		defer debug.SetPanicOnFault(debug.SetPanicOnFault(true)) // for a parent that does not tell
		defer func() {
			p := recover()
			if _, ok := p.(memoryFault); ok {
				t.Errorf(gone)
			} else if p != nil {
				panic(p)
			}
		}()
		a.Check()
		a.Flush()
	})
	return a
}
