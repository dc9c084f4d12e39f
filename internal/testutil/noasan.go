//go:build !asan

package testutil

// Asan reports whether the build has -asan.
const Asan = false
