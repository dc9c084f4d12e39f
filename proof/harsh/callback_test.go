//go:build cgo && unix

package harsh

import (
	"errors"
	"testing"
)

func byWayOfC(onNewThread bool) func(round func() error) error {
	return func(round func() error) (err error) {
		if !fromC(func() { err = round() }, onNewThread) {
			return errors.New("C could not start a thread")
		}
		return err
	}
}

func TestCallbacksFromC(t *testing.T) {
	for _, onNewThread := range []bool{false, true} {
		endure(t, everything, byWayOfC(onNewThread))
	}
}

// C's frame pointer may hold anything.
func TestFaultsInCAndInItsCallbacks(t *testing.T) {
	for _, onNewThread := range []bool{false, true} {
		endureFaults(t, byWayOfC(onNewThread), func(b []byte) {
			if len(b) < 1000 {
				peek(b)
			} else {
				readInC(b, onNewThread)
			}
		})
	}
}
