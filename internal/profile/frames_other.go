//go:build !((amd64 || arm64) && gc && !purego)

package profile

// frameHash returns 0: there are no frame pointers to follow here.
func frameHash(int) uint64 { return 0 }
