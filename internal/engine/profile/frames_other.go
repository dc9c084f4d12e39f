//go:build !(amd64 && gc && !purego)

package profile

// frameHash returns 0: only on amd64 are the frame pointers followed.
func frameHash(int) uint64 { return 0 }
