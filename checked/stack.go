package checked

import (
	"fmt"
	"runtime"
	"slices"
	"strings"
)

// Stack is the innermost 32 calls of a goroutine, as program counters for
// [runtime.CallersFrames].
type Stack []uintptr

// String gives two indented lines for each call, innermost first.
func (s Stack) String() string {
	var lines []string
	frames := runtime.CallersFrames(s)
	for more := len(s) > 0; more; {
		var f runtime.Frame
		f, more = frames.Next()
		// The runtime's frames around a fault or a goroutine tell nobody anything.
		if !strings.HasPrefix(f.Function, "runtime.") {
			lines = append(lines, fmt.Sprintf("\t%s\n\t\t%s:%d", f.Function, f.File, f.Line))
		}
	}
	return strings.Join(lines, "\n")
}

// trace is a Stack as a comparable value, padded with zeros.
type trace [32]uintptr

// caller returns the stack of whoever called the function that calls it.
func caller() (t trace) {
	runtime.Callers(3, t[:])
	return t
}

func (t trace) stack() Stack {
	n := slices.Index(t[:], 0)
	if n < 0 {
		n = len(t)
	}
	return append(Stack(nil), t[:n]...)
}
