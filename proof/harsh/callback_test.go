//go:build cgo && unix

package harsh

import (
	"errors"
	"testing"
)

func TestCallbacksFromC(t *testing.T) {
	for _, onNewThread := range []bool{false, true} {
		endure(t, everything, func(round func() error) (err error) {
			if !fromC(func() { err = round() }, onNewThread) {
				return errors.New("C could not start a thread")
			}
			return err
		})
	}
}
