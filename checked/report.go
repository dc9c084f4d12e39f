package checked

import (
	"fmt"
	"strings"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/base/mem"
)

// Kind is a kind of fault.
type Kind int

const (
	// DoubleFree is freeing or resizing a block that is already free.
	DoubleFree Kind = iota + 1
	// UnknownBlock is freeing or resizing a pointer that is foreign, interior,
	// or so long free that it has left the quarantine.
	UnknownBlock
	// Overrun is a write past a block's cap, or with [GuardPages] a read too.
	Overrun
	// UseAfterFree is a write to a freed block, or with [GuardPages] a read too.
	UseAfterFree
)

// String names the kind in words.
func (k Kind) String() string {
	switch k {
	case DoubleFree:
		return "double free"
	case UnknownBlock:
		return "unknown block"
	case Overrun:
		return "overrun"
	case UseAfterFree:
		return "use after free"
	}
	return fmt.Sprintf("Kind(%d)", int(k))
}

// Report describes one fault. For a foreign pointer there is no block to
// describe, so only Kind, Op and Call are set.
type Report struct {
	Kind Kind
	Op   string // the method that found the fault, such as "Free"

	Size   int // the block's size, as last asked for
	Cap    int // its usable size
	Offset int // from its start to the first bad byte, or to an interior pointer

	Allocated Stack
	Freed     Stack // the earlier free; empty if the block was live
	Call      Stack // the bad call or access, or the call that found a bad write
}

func (r *record) describe(kind Kind, offset int, op string, at trace) *Report {
	return &Report{
		Kind: kind, Op: op, Size: r.size, Cap: len(r.block), Offset: offset,
		Allocated: r.allocated.stack(), Freed: r.freed.stack(), Call: at.stack(),
	}
}

// Error gives a line that sums the fault up, and then the stacks.
func (r *Report) Error() string {
	var s strings.Builder
	fmt.Fprintf(&s, "checked: %v in %s: ", r.Kind, r.Op)
	block := fmt.Sprintf("a block of %d bytes (cap %d)", r.Size, r.Cap)
	switch {
	case r.Kind == DoubleFree:
		s.WriteString(block + " is already free")
	case r.Kind != UnknownBlock:
		fmt.Fprintf(&s, "byte %d of %s was touched", r.Offset, block)
	case r.Cap == 0:
		s.WriteString("the pointer is foreign, or was freed long ago or by a Reset; " + mem.AppendHint)
	default:
		fmt.Fprintf(&s, "the pointer is interior, at byte %d of %s", r.Offset, block)
	}
	section := func(title string, stack Stack) {
		if len(stack) > 0 {
			fmt.Fprintf(&s, "\n%s at:\n%v", title, stack)
		}
	}
	section("found", r.Call)
	section("freed", r.Freed)
	section("allocated", r.Allocated)
	return s.String()
}

// Unwrap returns [quarry.ErrInvalidFree] for a [DoubleFree] or an
// [UnknownBlock], and otherwise nil.
func (r *Report) Unwrap() error {
	if r.Kind == DoubleFree || r.Kind == UnknownBlock {
		return quarry.ErrInvalidFree
	}
	return nil
}
