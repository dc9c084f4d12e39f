// Package inline lets a function of any length be inlined into its callers.
//
// The compiler does not count a function literal towards the size of the function
// that holds it, and inlines a long literal that is called just once. So a body
// that is passed to one of these is inlined. A body inside another must use
// a different one, or the compiler takes it for recursion.
//
// Only speed depends on this, and a test in package quarry watches it.
package inline

// Do calls f.
func Do(f func()) { f() }

// Run is a second [Do].
func Run(f func()) { f() }

// Test returns f().
func Test(f func() bool) bool { return f() }

// Try returns f().
func Try(f func() ([]byte, error)) ([]byte, error) { return f() }

// Attempt is a second [Try].
func Attempt(f func() ([]byte, error)) ([]byte, error) { return f() }

// Choose is a third.
func Choose(f func() ([]byte, error)) ([]byte, error) { return f() }
