//go:build !asan

package testblock

// Asan reports whether the build has -asan.
const Asan = false
