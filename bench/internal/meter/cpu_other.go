//go:build !unix

package meter

import "time"

// CPU returns zero: a process's time is not measured on this system.
func CPU() time.Duration { return 0 }
