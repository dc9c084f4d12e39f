// Package sqlite puts the memory of modernc.org/sqlite, the SQLite that needs no cgo, in a
// [quarry.Heap]. Call [Install] once, before the first connection.
//
// SQLite's pages, sorters and statements then count in the heap's statistics, show in its profile,
// and are bounded by its Limit. At the limit a statement fails with SQLITE_NOMEM and is rolled
// back, perhaps with the rest of its transaction. The driver hides some refusals: Serialize then
// returns an empty backup and no error. Read docs/sqlite.md before setting a Limit.
//
// The driver's own small buffers, such as its copies of bound arguments, stay in its C library's
// allocator.
//
// Importing this package changes nothing, and does not register the driver.
package sqlite

import (
	"errors"
	"fmt"
	"sync"
	"unsafe"

	"modernc.org/libc"
	sqlite3 "modernc.org/sqlite/lib"

	"github.com/quarry-alloc/quarry"
)

var (
	errTwice = errors.New("quarry/adapter/sqlite: Install has already been called, and SQLite cannot change heaps; " +
		"call it once for the process, at the start of main")
	errTooLate = errors.New("quarry/adapter/sqlite: it is too late for Install, because SQLite is already initialised; " +
		"call it before the first connection. Importing modernc.org/sqlite/vec initialises SQLite before main: " +
		"the documentation of Install has the steps for that")
)

var installing sync.Mutex

// Install makes SQLite allocate from h, for the rest of the process. Never close h afterwards.
// It must not run beside any other use of SQLite.
//
// It fails, and changes nothing, if h is nil or closed, if it has succeeded before, or if SQLite
// is already initialised. The first connection does that; [database/sql.Open] alone does not.
//
// So does importing modernc.org/sqlite/vec. A program that does must shut SQLite down at the start
// of main, while it has no connection, and register the extension again afterwards:
//
//	tls := libc.NewTLS() // modernc.org/libc
//	defer tls.Close()
//	sqlite3.Xsqlite3_shutdown(tls) // modernc.org/sqlite/lib
//	if err := sqlite.Install(heap); err != nil {
//		log.Fatal(err)
//	}
//	extension := vec.Xsqlite3_vec_init
//	sqlite3.Xsqlite3_auto_extension(tls, *(*uintptr)(unsafe.Pointer(&extension)))
func Install(h *quarry.Heap) error {
	if h == nil {
		return errors.New("quarry/adapter/sqlite: Install needs a heap from quarry.NewHeap, and got nil")
	}
	return install(h)
}

func install(a sizedAllocator) error {
	installing.Lock()
	defer installing.Unlock()
	if source != nil {
		return errTwice
	}
	probe, err := a.Alloc(1, 0)
	if errors.Is(err, quarry.ErrClosed) {
		return fmt.Errorf("quarry/adapter/sqlite: Install needs an open heap: %w", err)
	}
	a.Free(probe)

	tls := libc.NewTLS()
	defer tls.Close()
	const listSize = 8 // one argument
	list := tls.Alloc(listSize)
	defer tls.Free(listSize)
	switch code := sqlite3.Xsqlite3_config(tls, sqlite3.SQLITE_CONFIG_MALLOC, libc.VaList(list, uintptr(unsafe.Pointer(&methods)))); code {
	case sqlite3.SQLITE_OK:
		source = a
		return nil
	case sqlite3.SQLITE_MISUSE:
		return errTooLate
	default:
		return fmt.Errorf("quarry/adapter/sqlite: SQLite refused the allocator: %s", libc.GoString(sqlite3.Xsqlite3_errstr(tls, code)))
	}
}
