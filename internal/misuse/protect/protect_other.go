//go:build !unix && !windows

package protect

import "errors"

// Reserve fails: this platform cannot protect pages.
func Reserve(int) ([]byte, error) { return nil, errors.ErrUnsupported }

// Allow fails likewise.
func Allow([]byte) error { return errors.ErrUnsupported }

// Deny fails likewise.
func Deny([]byte) error { return errors.ErrUnsupported }

// Release fails likewise.
func Release([]byte) error { return errors.ErrUnsupported }
