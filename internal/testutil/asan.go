//go:build asan

package testutil

// Asan reports whether the build has -asan. That moves to Go's heap every local whose
// address becomes an unsafe.Pointer, in generic code and the standard library too. So
// only the heap's own methods can then be held to making no Go allocation.
const Asan = true
