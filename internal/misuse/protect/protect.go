// Package protect maps memory whose access the hardware enforces.
//
// It differs from package osmem, where touching reserved memory is forbidden
// but need not fault. Slices given to it start and end on OS pages.
package protect

import "errors"

// Probe returns an error if the OS would refuse size more bytes now. Where that
// cannot be asked, it returns nil.
func Probe(size int) error {
	b, err := Reserve(size)
	if errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	if err != nil {
		return err
	}
	return errors.Join(Allow(b), Release(b))
}
