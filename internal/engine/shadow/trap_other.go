//go:build !(linux && (amd64 || arm64) && gc && !purego)

package shadow

import "runtime"

// ownTheSignal reports false: this build has no signal handler.
func ownTheSignal() bool { return false }

func returnsToLink(*runtime.Func, uintptr, uintptr, []uintptr) bool { return false }
