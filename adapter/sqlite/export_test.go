package sqlite

import (
	"testing"

	"github.com/stretchr/testify/require"
	"modernc.org/libc"
	sqlite3 "modernc.org/sqlite/lib"
)

// InstallAny is Install for an allocator that is not a heap.
func InstallAny(a sizedAllocator) error { return install(a) }

// UninstallAfter puts SQLite back as it began, once the test has closed its connections.
func UninstallAfter(t *testing.T) {
	t.Cleanup(func() {
		tls := libc.NewTLS()
		defer tls.Close()
		sqlite3.Xsqlite3_shutdown(tls)
		none, list := libc.Xcalloc(tls, 1, 64), tls.Alloc(8)
		defer libc.Xfree(tls, none)
		defer tls.Free(8)
		require.EqualValues(t, sqlite3.SQLITE_OK, sqlite3.Xsqlite3_config(tls, sqlite3.SQLITE_CONFIG_MALLOC, libc.VaList(list, none)))
		source = nil
	})
}
