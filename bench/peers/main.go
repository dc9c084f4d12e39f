// Peers is the benchmark with third-party allocators added: those that Go can
// call, and some called from a C program for reference.
//
//	go run -C bench/peers .
//
// It takes the flags of "go run ./bench". An allocator whose C library or
// compiler is missing is skipped, with a line that says what to install.
package main

import (
	"context"
	"time"

	"github.com/quarry-alloc/quarry/bench/internal/alloc"
	"github.com/quarry-alloc/quarry/bench/internal/cell"
	"github.com/quarry-alloc/quarry/bench/internal/cli"
	"github.com/quarry-alloc/quarry/bench/internal/workload"
)

func main() { program().Main() }

func program() cli.Program {
	reference := new(reference)
	return cli.Program{Command: "go run -C bench/peers .", Contenders: append(cli.Standard(),
		cell.Contender{Name: "mcache", About: "bytedance/gopkg's mcache", Open: alloc.Global(&mcacheAllocator{})},
		cell.Contender{Name: "modernc", About: "modernc.org/memory behind a mutex", Open: openModernc, Heaps: true},
		glibc.throughCgo(), jemalloc.throughCgo(), mimalloc.throughCgo(),
		reference.contender(mimalloc), reference.contender(tcmalloc),
		reference.withHugePages(mimalloc, "MIMALLOC_LARGE_OS_PAGES=1"), reference.withHugePages(jemalloc, "MALLOC_CONF=thp:always"),
	)}
}

// try runs the shortest of cells, to learn whether c's library can be loaded.
func try(ctx context.Context, c cell.Contender) error {
	_, err := c.Run(ctx, cell.Spec{Workload: workload.All()[0], Threads: 1, Duration: time.Microsecond})
	return err
}
