//go:build cgo && linux

package main

/*
#cgo LDFLAGS: -ldl
#cgo nocallback call_malloc
#cgo nocallback call_calloc
#cgo nocallback call_memalign
#cgo nocallback call_realloc
#cgo nocallback call_free

#include <stdint.h>
#include "native/library.h"

static struct library lib;

static const char *load(const char *file, const char *prefix) { return library_load(&lib, file, prefix); }

// Blocks go in as integers, which spares each call cgo's check for Go pointers.
static void *call_malloc(size_t size) { return lib.malloc(size); }
static void *call_calloc(size_t size) { return lib.calloc(1, size); }
static void *call_memalign(size_t align, size_t size) { return library_memalign(&lib, align, size); }
static void *call_realloc(uintptr_t p, size_t size) { return lib.realloc((void *)p, size); }
static void call_free(uintptr_t p) { lib.free((void *)p); }
static void call_trim(void) { library_trim(&lib); }
*/
import "C"

import (
	"fmt"
	"unsafe"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/bench/internal/alloc"
)

// loaded calls the library that was loaded last.
var loaded alloc.Allocator = &cAllocator{}

func (l library) load() error {
	file, prefix := C.CString(l.file), C.CString(l.prefix)
	defer C.free(unsafe.Pointer(file))
	defer C.free(unsafe.Pointer(prefix))
	if failure := C.load(file, prefix); failure != nil {
		return fmt.Errorf("%s; %s", C.GoString(failure), install(l.debian))
	}
	return nil
}

type cAllocator struct{}

func address(b []byte) C.uintptr_t { return C.uintptr_t(uintptr(unsafe.Pointer(unsafe.SliceData(b)))) }

// block returns the result of a call, or old and an error if the call failed.
func block(p unsafe.Pointer, size int, old []byte) ([]byte, error) {
	if p == nil {
		return old, api.ErrOutOfMemory
	}
	return unsafe.Slice((*byte)(p), size), nil
}

func (*cAllocator) Alloc(size, align int) ([]byte, error) {
	if align != 0 {
		return block(C.call_memalign(C.size_t(align), C.size_t(size)), size, nil)
	}
	return block(C.call_malloc(C.size_t(size)), size, nil)
}

func (*cAllocator) AllocZeroed(size, _ int) ([]byte, error) {
	return block(C.call_calloc(C.size_t(size)), size, nil)
}

func (*cAllocator) Realloc(b []byte, size, _ int) ([]byte, error) {
	return block(C.call_realloc(address(b), C.size_t(size)), size, b)
}

func (*cAllocator) Free(b []byte) { C.call_free(address(b)) }

// Release does not know how much it gave back.
func (*cAllocator) Release() int64 {
	C.call_trim()
	return 0
}
