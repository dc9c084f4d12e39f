//go:build amd64 && gc && goexperiment.regabiargs && go1.26 && !go1.28 && !purego && !race && !asan && !msan && !quarryhooks && (linux || darwin || freebsd || windows)

package procid

import (
	"runtime/debug"
	"unsafe"
)

// Built reports whether this build has the assembly.
const Built = true

// Code is the address of a routine's first instruction.
type Code uintptr

// Func returns the routine at code as an F, which is a func type. Go would call assembly
// by its name with the arguments on the stack; through this, they stay in registers.
func Func[F any](code Code) F {
	closure := &code
	return *(*F)(unsafe.Pointer(&closure))
}

// offsets is the way from a g to its p, and back.
type offsets struct{ gToM, mToG, mToP, pToM int }

var expected = offsets{GToM, mToG, MToP, pToM}

func probe() //nolint:unused // it is called through probeCode
func probeCode() Code

// Sound reports whether the runtime is as the assembly expects. pin and unpin are the
// runtime's.
func Sound(pin func() int, unpin func()) bool { return expected.hold(pin, unpin) }

func (o offsets) hold(pin func() int, unpin func()) (ok bool) {
	// The probe returns the P's number, or -1 if the m or the p does not lead back.
	probe := Func[func(offsets) int](probeCode())
	// A wrong offset may fault, which only an unpinned goroutine survives.
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() { ok = recover() == nil && ok }()
	if probe(o) < 0 {
		return false
	}
	ok = pin() == probe(o)
	unpin()
	return ok
}
