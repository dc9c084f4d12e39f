package sqlite

import (
	"math"
	"unsafe"

	"modernc.org/libc"
	sqlite3 "modernc.org/sqlite/lib"

	"github.com/quarry-alloc/quarry"
)

// sizedAllocator can tell a block's size from its address, so that blocks need no header.
type sizedAllocator interface {
	quarry.Allocator
	UsableSize(b []byte) int
}

// source is set once, before SQLite first allocates.
var source sizedAllocator

// cPointer is an address as SQLite has it.
type cPointer = uintptr

// methods is a package-level variable, so its address never changes.
var methods = sqlite3.Tsqlite3_mem_methods{
	FxMalloc:   cFunction(malloc),
	FxFree:     cFunction(free),
	FxRealloc:  cFunction(realloc),
	FxSize:     cFunction(size),
	FxRoundup:  cFunction(roundUp),
	FxInit:     cFunction(start),
	FxShutdown: cFunction(stop),
}

// cFunction returns what the translated C calls f by, which is the func value itself. The
// collector does not see it, so f must be a top-level function.
func cFunction[F any](f F) cPointer { return *(*cPointer)(unsafe.Pointer(&f)) }

func blockAt(p cPointer, size int) []byte { return unsafe.Slice(*(**byte)(unsafe.Pointer(&p)), size) }

// addressOf returns 0 for a refusal, which SQLite reports as SQLITE_NOMEM.
func addressOf(b []byte, err error) cPointer {
	if err != nil {
		return 0
	}
	return cPointer(unsafe.Pointer(unsafe.SliceData(b)))
}

// cSize cuts down the one size class that SQLite can ask for and an int32 cannot hold.
func cSize(n int) int32 { return int32(min(n, math.MaxInt32&^7)) }

// SQLite passes these no null pointer, and no size below 1.

func malloc(_ *libc.TLS, n int32) cPointer { return addressOf(source.Alloc(int(n), 0)) }

func free(_ *libc.TLS, p cPointer) { source.Free(blockAt(p, 1)) }

func realloc(tls *libc.TLS, p cPointer, n int32) cPointer {
	return addressOf(source.Realloc(blockAt(p, max(int(size(tls, p)), 1)), int(n), 0))
}

func roundUp(_ *libc.TLS, n int32) int32 { return cSize(source.GoodSize(int(n), 0)) }

// size is also asked about the null pointer.
func size(_ *libc.TLS, p cPointer) int32 {
	if p == 0 {
		return 0
	}
	return cSize(source.UsableSize(blockAt(p, 1)))
}

func start(*libc.TLS, cPointer) int32 { return sqlite3.SQLITE_OK }

func stop(*libc.TLS, cPointer) {}
