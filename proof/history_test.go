//go:build quarryhooks && linux

package proof

import "slices"

// call is one finished call on one key of a cache. A value of "" means none.
type call struct {
	kind         callKind
	value        string // written, or read; for a deletion, anything if it found one
	began, ended int
}

type callKind int

const (
	read callKind = iota
	write
	deletion
)

// linearizable reports whether the calls can be put in an order that keeps those that did not
// overlap as they were, and in which each gives its result. If mayLose is set, the value may
// also vanish at any point.
func linearizable(value string, calls []call, mayLose bool) bool {
	for i, c := range calls {
		if slices.ContainsFunc(calls, func(other call) bool { return other.ended < c.began }) {
			continue
		}
		next, possible := c.value, true
		switch lost := mayLose && c.value == ""; c.kind {
		case read:
			possible = c.value == value || lost
		case deletion:
			next, possible = "", (c.value == "") == (value == "") || lost
		}
		if possible && linearizable(next, slices.Delete(slices.Clone(calls), i, i+1), mayLose) {
			return true
		}
	}
	return len(calls) == 0
}
