//go:build !linux

package main

import "os/exec"

// dieWithParent needs Linux. Elsewhere the child is killed on every way out but
// a crash or a kill of this process.
func dieWithParent(*exec.Cmd) {}

// peakRSS is known only on Linux.
func (*server) peakRSS() int64 { return 0 }
