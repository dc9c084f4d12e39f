package percpu

import (
	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
	"github.com/quarry-alloc/quarry/sizeclass"
)

// A run that serves a smaller class has a tail that its block cannot use. That is idle memory,
// which anyone may cut off while the block is live.

// Tails returns the bytes in them all. It is exact only while the caches are not in use.
func (t *Table) Tails() int64 {
	bytes := -t.trimmed.Load()
	for _, c := range t.all {
		bytes += c.stacks.tails
	}
	return bytes
}

// Trim frees the tail of the run that starts at a, if it still has the entry e. It is for the
// block's owner. Afterwards the entry is e.Exact(), unless the block has been freed.
func (t *Table) Trim(call Call, a mem.Addr, e span.Entry) {
	if e.Extra() == 0 {
		return
	}
	t.space.Purging(func() { // a search for room must wait for the pages in hand
		// The CAS publishes that the tail is the caller's. ABA cannot hurt: the entry says all
		// that there is to know of the run.
		if t.pages.Replace(a, e, e.Exact()) {
			usable := sizeclass.Size(e.Class())
			tail := sizeclass.Size(e.Class()+e.Extra()) - usable
			span.Run{Region: t.space.RegionOf(a), Start: a.Add(usable), Pages: mem.PagesFor(tail)}.Free()
			t.trimmed.Add(int64(tail))
			call.Count(-tail)
		}
	})
}

// TrimAll frees every tail, and reports whether there were any.
//
// The assembly parks a run by a plain store, unless it sees that one of these is under way. So,
// as in a drain, every thread passes a barrier and leaves its cache first.
func (t *Table) TrimAll(call Call, patience *atom.Patience) (some bool) {
	if t.Tails() == 0 {
		return false
	}
	t.trimming.Add(1)
	defer t.trimming.Add(-1)
	t.fence()
	for _, c := range t.all {
		if !c.awaitLeave(patience) {
			return false
		}
	}
	for run, e := range t.space.Starts {
		some = some || e.Extra() != 0
		t.Trim(call, run.Start, e)
	}
	return some
}
