package main

import (
	"context"
	"os"

	"github.com/quarry-alloc/quarry/bench/internal/alloc"
	"github.com/quarry-alloc/quarry/bench/internal/cell"
)

// library is a C allocator. It is loaded with dlopen, in the cell's process
// alone: so none is needed to build, and none replaces another's malloc.
type library struct {
	name   string
	file   string
	prefix string // of its malloc, calloc, realloc, posix_memalign and free
	debian string // the package that has it
}

var (
	glibc    = library{"glibc", "libc.so.6", "", "libc6"}
	jemalloc = library{"jemalloc", "libjemalloc.so.2", "", "libjemalloc-dev"}
	mimalloc = library{"mimalloc", "libmimalloc.so", "mi_", "libmimalloc-dev"}
	tcmalloc = library{"tcmalloc", "libtcmalloc_minimal.so.4", "tc_", "libtcmalloc-minimal4"}
)

func install(debian string) string { return "install it (on Debian: apt-get install " + debian + ")" }

// staticTLS returns the environment that a library needs to be loaded late.
// Allocators use the fastest kind of thread-local storage, for which the
// dynamic linker leaves less room by default than jemalloc takes.
func staticTLS() []string {
	tunables := "glibc.rtld.optional_static_tls=16384"
	if set := os.Getenv("GLIBC_TUNABLES"); set != "" {
		tunables += ":" + set
	}
	return []string{"GLIBC_TUNABLES=" + tunables}
}

func (l library) throughCgo() cell.Contender {
	c := cell.Contender{Name: "cgo-" + l.name, About: l.name + " through cgo", Env: staticTLS()}
	c.Load = l.load
	c.Open = alloc.Global(loaded)
	c.Prepare = func(ctx context.Context, _ string) error { return try(ctx, c) }
	return c
}
