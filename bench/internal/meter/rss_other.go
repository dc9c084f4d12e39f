//go:build !linux && !darwin && !freebsd

package meter

// RSS returns zeros: resident memory is not measured on this system.
func RSS() (now, peak int64) { return 0, 0 }
