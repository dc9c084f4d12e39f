package percpu

import (
	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

const callShards = 64

// shard spreads the counts that every slow path writes, so that no word is hot.
type shard struct {
	running atom.Count
	out     atom.Count // usable bytes taken from slabs and spans, less those returned
	_       [mem.CacheLine - 16]byte
}

// Call is a slow path under way. It keeps the heap's memory mapped, as a pin
// does for a fast path.
type Call struct {
	shard *shard
	p     mem.P
}

// Begin starts a call, or reports false if the table is closed. It counts itself
// and then looks at open, while Close does the reverse, so one sees the other.
func (t *Table) Begin() (Call, bool) {
	if !t.IsOpen() {
		return Call{}, false
	}
	call := t.callHere()
	call.shard.running.Add(1)
	if !t.IsOpen() {
		call.End()
		return Call{}, false
	}
	return call, true
}

// callHere returns a Call for the caller's P, without counting it as running.
func (t *Table) callHere() Call {
	p := Pin()
	Unpin()
	return Call{&t.shards[p%callShards], p}
}

// IsOpen reports whether Close has yet to begin. A caller that sees true while
// pinned may touch the heap's memory until it unpins.
func (t *Table) IsOpen() bool { return t.open.Load() != 0 }

// P returns the P on which the call began.
func (c Call) P() mem.P { return c.p }

// End finishes the call.
func (c Call) End() { c.shard.running.Add(-1) }

// Count records that bytes were taken from the slabs and spans, or if negative,
// returned to them.
func (c Call) Count(bytes int) { c.shard.out.Add(int64(bytes)) }

// Out returns the usable bytes of all blocks that are live or cached. It is exact only while the
// caches are not in use, and the table must not be closing.
func (t *Table) Out() (bytes int64) {
	for i := range t.shards {
		bytes += t.shards[i].out.Load()
	}
	return bytes - t.Tails()
}
