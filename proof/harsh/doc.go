// Package harsh tests the fast path under everything that the runtime can do to a running
// goroutine. The assembly has no pin, and trusts that none of it can interrupt a routine.
// The signal handler of package watch gets the same.
package harsh
