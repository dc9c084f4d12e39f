package checked

import (
	"fmt"
	"io"
	"sync"
)

const defaultQuarantine = 16 << 20

// Option changes how [New] or [ForTest] sets an allocator up. Of two options
// that set the same thing, the later wins.
type Option struct{ apply func(*Allocator) }

// OnReport passes each report to f instead of panicking; a call with an invalid
// block then does nothing. Any goroutine that uses the allocator may call f, and
// f may use the allocator. A nil f changes nothing.
func OnReport(f func(*Report)) Option {
	if f == nil {
		return Option{}
	}
	return Option{func(a *Allocator) { a.report = f }}
}

// ReportTo is [OnReport] with a function that writes to w, one report at a time.
// A nil w changes nothing.
func ReportTo(w io.Writer) Option {
	if w == nil {
		return Option{}
	}
	var mu sync.Mutex
	return OnReport(func(r *Report) {
		mu.Lock()
		defer mu.Unlock()
		fmt.Fprintln(w, r)
	})
}

// Quarantine sets how many bytes of freed blocks are held back from reuse. The
// default is 16 MiB. Misuse of a freed block is recognised only while it is
// held. The block freed last is held however large it is, unless bytes is 0 or
// less, which holds nothing.
func Quarantine(bytes int) Option {
	return Option{func(a *Allocator) { a.quarantine = bytes }}
}

// GuardPages ends each block at a page that cannot be touched, and makes a freed
// block untouchable too. A read or write past cap or after free then faults at
// once; [Allocator.Watch] turns the fault into a report.
//
// Memory comes from the OS, two pages or more for each block. The parent is not
// used, so resetting or closing it frees nothing. A block's cap is its size rounded up to its alignment. On platforms
// that cannot protect pages, such as wasm, every allocation fails with
// [errors.ErrUnsupported].
func GuardPages() Option {
	return Option{func(a *Allocator) { a.backing = guarded{} }}
}
