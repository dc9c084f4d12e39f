//go:build darwin || freebsd

package meter

import (
	"runtime"

	"golang.org/x/sys/unix"
)

// RSS returns the most bytes resident so far, twice: getrusage does not say
// how many are resident now.
func RSS() (now, peak int64) {
	var usage unix.Rusage
	if unix.Getrusage(unix.RUSAGE_SELF, &usage) != nil {
		return 0, 0
	}
	peak = int64(usage.Maxrss) //nolint:unconvert // int32 on 32-bit systems
	if runtime.GOOS == "freebsd" {
		peak <<= 10
	}
	return peak, peak
}
