// Package trace turns the log of "valgrind --trace-malloc=yes" into a list of
// calls that can be replayed on any allocator.
//
// Addresses do not survive the reading: each block gets a slot, a small number
// that is reused once the block is freed, so a replay needs only an array.
package trace

// Kind is what an [Op] does.
type Kind uint8

// The kinds of call. The native reference program relies on their values.
const (
	Alloc Kind = iota
	AllocZeroed
	Realloc
	Free
)

// Op is one call. Alloc and AllocZeroed fill an empty slot; Realloc and Free
// act on a full one.
type Op struct {
	Size     uint64 // at least 1, except that it is 0 for Free
	Slot     uint32
	Kind     Kind
	AlignLog uint8 // log2 of the alignment, or 0 for the default
	_        [2]byte
}

// Align returns the alignment that the call asks for, or 0 for the default.
func (op Op) Align() int { return (1 << op.AlignLog) &^ 1 }

// Trace is the calls of one process.
type Trace struct {
	Ops      []Op
	Slots    int   // one more than the highest slot
	PeakLive int64 // the most bytes that are allocated at once
}

// Log is what [Read] finds in a log.
type Log struct {
	Trace // of the process that made the most calls

	PID       uint64 // that process
	Processes int    // how many processes made calls
	// Unmatched counts that process's calls that contradict the earlier ones:
	// frees of blocks that a parent allocated, double frees, and the like.
	Unmatched int
	// Garbled counts calls that were left out because several processes wrote
	// into one line, so that their results cannot be told apart.
	Garbled int
	// Sizeless counts the blocks, of any process, that were left out because only their
	// addresses are logged, as those of valloc are. Their frees count as Unmatched.
	Sizeless int
}
