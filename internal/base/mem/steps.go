package mem

import (
	"slices"
	"unsafe"
)

// The runtime cannot preempt a goroutine inside clear or copy, so one long call
// holds up every stop of the world. These work in steps. Each step is a real call,
// whose stack check is where the goroutine can be stopped.

// LongestStep is the most bytes to clear or copy without a chance of preemption.
const LongestStep = 256 << 10

// Clear is the built-in clear, in steps.
func Clear(b []byte) {
	if len(b) > LongestStep {
		clearLong(b)
		return
	}
	clear(b)
}

//go:noinline
func clearLong(b []byte) {
	for ; len(b) > 0; b = b[min(len(b), LongestStep):] {
		clearStep(b[:min(len(b), LongestStep)])
	}
}

//go:noinline
func clearStep(b []byte) { clear(b) }

// Copy is the built-in copy, in steps. The slices may overlap.
func Copy(to, from []byte) int {
	if len(from) > LongestStep {
		return copyLong(to, from)
	}
	return copy(to, from)
}

func copyLong(to, from []byte) int {
	n := min(len(to), len(from))
	backward := Start(to)-Start(from) < Addr(n)
	for done := 0; done < n; done += LongestStep {
		at, piece := done, min(n-done, LongestStep)
		if backward {
			at = n - done - piece
		}
		copyStep(to[at:], from[at:at+piece])
	}
	return n
}

//go:noinline
func copyStep(to, from []byte) { copy(to, from) }

// Bytes returns the memory of s up to its len. T must hold no Go pointers.
func Bytes[T any](s []T) []byte {
	first := unsafe.SliceData(s)
	return unsafe.Slice((*byte)(unsafe.Pointer(first)), len(s)*int(unsafe.Sizeof(*first)))
}

var zeros [ZerosCompared]byte

// ZerosCompared is the most bytes that IsZero takes.
const ZerosCompared = 64 << 10

// IsZero reports whether b is all zeros. On most Linux kernels, reading a page that
// was never written takes no memory.
//
//go:noinline
func IsZero(b []byte) bool { return string(b) == string(zeros[:len(b)]) }

// ClearSparse is Clear, but in a long slice it does not write to what is zero already.
func ClearSparse(b []byte) {
	const long = 1 << 20
	if len(b) < long {
		Clear(b)
		return
	}
	for piece := range slices.Chunk(b, ZerosCompared) {
		if !IsZero(piece) {
			clear(piece)
		}
	}
}
