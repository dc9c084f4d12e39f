package withvec

import (
	"database/sql"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/require"
	"modernc.org/libc"
	_ "modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
	"modernc.org/sqlite/vec"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/adapter/sqlite"
)

func TestTheStepsThatInstallDocuments(t *testing.T) {
	heap, err := quarry.NewHeap(quarry.Config{})
	if err != nil {
		t.Skip(err)
	}
	require.ErrorContains(t, sqlite.Install(heap), "modernc.org/sqlite/vec")

	tls := libc.NewTLS()
	defer tls.Close()
	sqlite3.Xsqlite3_shutdown(tls)
	require.NoError(t, sqlite.Install(heap))
	extension := vec.Xsqlite3_vec_init
	sqlite3.Xsqlite3_auto_extension(tls, *(*uintptr)(unsafe.Pointer(&extension)))

	db, err := sql.Open("sqlite", ":memory:")
	require.NoError(t, err)
	defer db.Close()
	var distance float64
	require.NoError(t, db.QueryRow(`SELECT vec_distance_l2('[0, 0]', '[3, 4]')`).Scan(&distance))
	require.InDelta(t, 5, distance, 1e-6)
	require.Positive(t, heap.Stats().InUse)
}
