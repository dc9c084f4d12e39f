//go:build !linux

package meter

// Mapped returns 0: only Linux is asked.
func Mapped() int64 { return 0 }

// Stranded returns 0: only Linux is asked.
func Stranded() int64 { return 0 }
