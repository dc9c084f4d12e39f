package mem

import "unsafe"

// AppendHint follows the word "foreign" in the message of every allocator.
const AppendHint = "the built-in append moves a slice to Go's heap once it passes its cap, so use quarry.Append; " +
	"a constant, and a slice from make or from another allocator, are foreign too"

// NoEscape returns p, but hides that from escape analysis. The result must not outlive what p
// points to.
//
//go:nosplit
//go:nocheckptr
func NoEscape(p unsafe.Pointer) unsafe.Pointer {
	a := uintptr(p)
	return *(*unsafe.Pointer)(unsafe.Pointer(&a))
}

// nothing is where the runtime puts every empty slice that escapes.
var nothing = emptySlice()

//go:noinline
func emptySlice() []byte { return []byte{} }

// IsEmptyLiteral reports whether b is what []T{} gives, which is no allocator's block.
func IsEmptyLiteral(b []byte) bool { return cap(b) == 0 && Start(b) == Start(nothing) }
