package meter

import (
	"bytes"
	"os"
	"strconv"
)

// RSS returns the bytes resident now and at the most so far, or zeros where
// the system does not say.
func RSS() (now, peak int64) {
	status, err := os.ReadFile("/proc/self/status")
	if err != nil {
		return 0, 0
	}
	return kibibytes(status, "VmRSS:"), kibibytes(status, "VmHWM:")
}

func kibibytes(status []byte, key string) int64 {
	_, value, _ := bytes.Cut(status, []byte(key))
	value, _, _ = bytes.Cut(value, []byte("kB"))
	n, _ := strconv.ParseInt(string(bytes.TrimSpace(value)), 10, 64) // 0 if absent
	return n << 10
}
