//go:build gc && !purego

package profile

import (
	"runtime"
	"unsafe"
)

// frame is what a frame pointer addresses.
type frame struct{ caller, returnTo uintptr }

// largestFrame bounds one step up the stack. Go code cannot learn where its
// stack ends, but the chain leaves it only under a callback from C, and then for
// a thread's stack, which is far from any goroutine's.
const largestFrame = 64 << 10

// canWalk is whether this compiler lays frames out as frameHash expects.
var canWalk = walkMatchesCallers()

// frameHash hashes up to depth return addresses along the frame pointers,
// starting with the one into its caller. It returns 0 if it cannot follow them.
func frameHash(depth int) uint64 {
	if !canWalk {
		return 0
	}
	return walkFrom(depth)
}

// walkFrom finds its own frame, which lies just below its argument's home.
//
//go:noinline
func walkFrom(depth int) uint64 { return walk(&depth) }

// walk makes no call and cannot be preempted, so the stack does not move under it.
//
//go:noinline
//go:nosplit
//go:nocheckptr
//go:norace
func walk(depth *int) (h uint64) {
	f := (*frame)(unsafe.Add(unsafe.Pointer(depth), -int(unsafe.Sizeof(frame{}))))
	for range *depth {
		h = (h ^ uint64(f.returnTo)) * hashFactor
		h ^= h >> 32
		if f.caller == 0 {
			break
		}
		step := f.caller - uintptr(unsafe.Pointer(f))
		if step-1 >= largestFrame || step%8 != 0 {
			return 0
		}
		f = (*frame)(unsafe.Add(unsafe.Pointer(f), step))
	}
	return h
}

// walkMatchesCallers checks that a walk finds its own caller's return address.
func walkMatchesCallers() bool {
	var pcs [1]uintptr
	walked := probe(1, pcs[:])
	h := uint64(pcs[0]) * hashFactor
	return walked == h^h>>32
}

//go:noinline
func probe(depth int, pcs []uintptr) uint64 {
	runtime.Callers(2, pcs)
	return walk(&depth)
}
