//go:build (amd64 || arm64) && gc && !purego

package profile

// frameHash hashes up to depth return addresses along the frame pointers,
// starting with the one into its caller's caller. It returns 0 if the chain
// does not climb the goroutine's own stack, as in a callback from C.
//
// It reads only inside that stack, which cannot move meanwhile: assembly that
// makes no call is never preempted. The stack's upper bound is the second word
// of the runtime's g, a layout that runtime/cgo also relies on.
func frameHash(depth int) uint64
