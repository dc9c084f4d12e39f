//go:build unix

package meter

import (
	"time"

	"golang.org/x/sys/unix"
)

// CPU returns the time that the process has run for, on all its threads.
func CPU() time.Duration {
	var usage unix.Rusage
	if unix.Getrusage(unix.RUSAGE_SELF, &usage) != nil {
		return 0
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
