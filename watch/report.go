package watch

import (
	"fmt"
	"runtime"
	"slices"
	"strings"

	"github.com/quarry-alloc/quarry/internal/engine/profile"
	"github.com/quarry-alloc/quarry/internal/engine/shadow"
)

// Kind is what was done to a freed block.
type Kind string

// The kinds of report.
const (
	Read  Kind = "read after free"
	Write Kind = "write after free"
	// Use is a read or a write, where the system does not say which.
	Use Kind = "use after free"
	// DoubleFree is a Free, Realloc, Resize or Relocate. That call also panics, as it does without a
	// Watcher, with an error that names both places.
	DoubleFree Kind = "double free"
)

// Report describes a bug, by the first block on which it was caught. It may gain fields.
type Report struct {
	Kind   Kind
	Size   int // that the block was allocated with
	Offset int // of the byte that was touched first; a wide access may pass either end of the block

	// Each stack has its innermost frame first, and about 32 at most. Access is that of the second
	// free for a DoubleFree, and is empty for a write that was found in the poison.
	Access, Allocation, Free []runtime.Frame

	// Count is on how many blocks the bug has been caught. Catches are of one bug if they have the same
	// Kind and the same innermost three lines of the program's own in Access. If that is empty, Free serves.
	Count int64
}

func reportOf(c shadow.Catch) Report {
	kinds := [...]Kind{shadow.Access: Use, shadow.Read: Read, shadow.Write: Write, shadow.SecondFree: DoubleFree}
	r := Report{
		Kind: kinds[c.Kind], Size: c.Size, Offset: c.Offset, Count: 1,
		Access: slices.DeleteFunc(profile.Frames(c.Access), isWrapper), Allocation: profile.UserFrames(c.Allocation), Free: profile.UserFrames(c.Free),
	}
	if r.Kind == DoubleFree {
		r.Access = profile.UserFrames(c.Access)
	}
	return r
}

// isWrapper reports whether the compiler made f for a go or defer statement. runtime.Callers leaves those out.
func isWrapper(f runtime.Frame) bool {
	name := strings.TrimRight(f.Function, "0123456789")
	return strings.HasSuffix(name, ".gowrap") || strings.HasSuffix(name, ".deferwrap")
}

// String says what happened, and gives the stacks of the access, the allocation and the free.
func (r Report) String() string {
	var b strings.Builder
	access, free := "accessed at", "freed at"
	if r.Kind == DoubleFree {
		access, free = "freed again at", "first freed at"
		fmt.Fprintf(&b, "%s of a block of %d bytes", r.Kind, r.Size)
	} else {
		fmt.Fprintf(&b, "%s at offset %d of a block of %d bytes", r.Kind, r.Offset, r.Size)
	}
	if r.Count > 1 {
		fmt.Fprintf(&b, ", caught %d times", r.Count)
	}
	if len(r.Access) == 0 {
		b.WriteString("\n\nthe write was found afterwards, so its stack is not known\n")
	} else {
		fmt.Fprintf(&b, "\n\n%s:\n%s", access, profile.Text(r.Access))
	}
	fmt.Fprintf(&b, "\nallocated at:\n%s\n%s:\n%s", profile.Text(r.Allocation), free, profile.Text(r.Free))
	return b.String()
}
