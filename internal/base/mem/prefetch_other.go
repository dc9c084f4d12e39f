//go:build !(amd64 || arm64) || purego

package mem

// Prefetch does nothing without assembly.
func Prefetch(Addr, int) {}
