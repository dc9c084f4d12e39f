//go:build !cgo || !linux

package main

import (
	"errors"
	"runtime"

	"github.com/quarry-alloc/quarry/bench/internal/alloc"
)

// loaded is never called, since load always fails.
var loaded alloc.Allocator

func (library) load() error {
	if runtime.GOOS != "linux" {
		return errNotLinux
	}
	return errors.New("built without cgo, which needs CGO_ENABLED=1 and a C compiler; " + install(compilerPackages))
}
