// Bench times Quarry beside make and sync.Pool, on synthetic workloads and on
// the allocations of real programs.
//
//	go run ./bench        # everything, in under a minute
//	go run ./bench -h     # flags, workloads and allocators
//
// docs/internals/benchmarks.md describes the method.
package main

import "github.com/quarry-alloc/quarry/bench/internal/cli"

func main() {
	cli.Program{Command: "go run ./bench", Contenders: cli.Standard()}.Main()
}
