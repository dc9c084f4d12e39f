// Package proof has the tests that run the engine under a deterministic scheduler:
// every interleaving up to a bound, a goroutine stalled at each step, and each
// system call failing. They run on Linux:
//
//	go test -tags quarryhooks ./proof/...
//
// The scheduler is in internal/sched. The command planted shows that the tests can
// fail, and lines counts writes to shared cache lines.
package proof
