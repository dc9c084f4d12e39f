//go:build (amd64 || arm64) && !purego

package mem

// Prefetch starts loading the cache line at p, and one more for each 64 bytes of size after the
// first. It never faults. Go code cannot do this: a load whose result is unused still holds up
// the instructions far behind it.
func Prefetch(p Addr, size int)
