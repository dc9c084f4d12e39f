package sqlite_test

import (
	"database/sql"
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
	"modernc.org/libc"
	driver "modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/adapter/sqlite"
	"github.com/quarry-alloc/quarry/checked"
	"github.com/quarry-alloc/quarry/internal/testutil"
	"github.com/quarry-alloc/quarry/observe"
)

// newHeap returns a heap that must be empty once SQLite has shut down.
func newHeap(t *testing.T, config quarry.Config) *quarry.Heap {
	h, err := quarry.NewHeap(config)
	if errors.Is(err, errors.ErrUnsupported) {
		t.Skip(err)
	}
	require.NoError(t, err)
	t.Cleanup(func() {
		assert.Zero(t, h.Stats().InUse)
		require.NoError(t, h.Close())
	})
	return h
}

func installed(t *testing.T, config quarry.Config) *quarry.Heap {
	h := newHeap(t, config)
	sqlite.UninstallAfter(t)
	require.NoError(t, sqlite.Install(h))
	return h
}

func open(t *testing.T, name string, connections int) *sql.DB {
	db, err := sql.Open("sqlite", name)
	require.NoError(t, err)
	db.SetMaxOpenConns(connections)
	db.SetMaxIdleConns(connections)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	return db
}

func exec(t *testing.T, db *sql.DB, statement string, args ...any) {
	_, err := db.Exec(statement, args...)
	require.NoError(t, err, statement)
}

func ask[T any](t *testing.T, db *sql.DB, query string) (answer T) {
	require.NoError(t, db.QueryRow(query).Scan(&answer), query)
	return answer
}

const addRows = `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ?)
	INSERT INTO notes (author, body) SELECT i % 50, printf('%.*c word%d', i % 700, 'x', i) FROM n`

func createNotes(t *testing.T, db *sql.DB) {
	exec(t, db, `CREATE TABLE notes (id INTEGER PRIMARY KEY, author INTEGER, body TEXT); CREATE INDEX by_body ON notes (body)`)
}

// shareAFile has several connections write and read at once, with blocks of every size.
func shareAFile(t *testing.T) {
	const connections, rounds, rows = 4, 5, 100
	db := open(t, filepath.Join(t.TempDir(), "notes.db")+
		"?_pragma=journal_mode(wal)&_pragma=synchronous(off)&_pragma=busy_timeout(60000)&_pragma=temp_store(memory)", connections)
	createNotes(t, db)
	var users errgroup.Group
	for range connections {
		users.Go(func() error {
			for round := range rounds {
				var whole bool
				var length int
				_, err := db.Exec(addRows, rows)
				err = errors.Join(err,
					db.QueryRow(`SELECT json_array_length(json_group_array(body)) = count(*) FROM (SELECT body FROM notes ORDER BY author, body)`).Scan(&whole),
					db.QueryRow(`SELECT length(hex(randomblob(?)))`, 40<<(4*round)).Scan(&length))
				if err != nil || !whole || length != 80<<(4*round) {
					return fmt.Errorf("round %d gave %t and %d: %w", round, whole, length, err)
				}
			}
			return nil
		})
	}
	require.NoError(t, users.Wait())
	exec(t, db, `CREATE VIRTUAL TABLE words USING fts5(body); INSERT INTO words SELECT body FROM notes; VACUUM`)
	assert.Equal(t, connections*rounds, ask[int](t, db, `SELECT count(*) FROM words('word77')`))
	assert.Equal(t, connections*rounds*rows, ask[int](t, db, `SELECT count(*) FROM notes`))
	assert.Equal(t, "ok", ask[string](t, db, `PRAGMA integrity_check`))
}

func TestSeveralConnections(t *testing.T) {
	h := installed(t, quarry.Config{})
	shareAFile(t)
	require.Greater(t, h.Stats().InUse, int64(1<<20))
}

func TestSeveralConnectionsOverChecked(t *testing.T) {
	a := checked.ForTest(t, newHeap(t, quarry.Config{}))
	sqlite.UninstallAfter(t)
	require.NoError(t, sqlite.InstallAny(a))
	shareAFile(t)
	require.NotEmpty(t, a.Live())
}

func TestTheLimitIsOutOfMemoryAndHarmsNothing(t *testing.T) {
	for name, path := range map[string]string{"memory": ":memory:", "file": filepath.Join(t.TempDir(), "notes.db") + "?_pragma=cache_size(-100000)"} {
		t.Run(name, func(t *testing.T) {
			h := installed(t, quarry.Config{Limit: int64(6<<20 + testutil.Rand(t).IntN(2<<20))})
			db := open(t, path, 1)
			createNotes(t, db)
			exec(t, db, addRows, 1000)
			for _, statement := range []string{
				`INSERT INTO notes (body) SELECT a.body || b.id FROM notes a, notes b`,
				`UPDATE notes SET body = hex(randomblob(10000))`,
				`SELECT length(group_concat(a.body)) FROM notes a, notes b`,
				`SELECT length(randomblob(900000000))`,
			} {
				_, err := db.Exec(statement)
				refusal, ok := errors.AsType[*driver.Error](err)
				require.True(t, ok, "%s: %v", statement, err)
				require.Equal(t, sqlite3.SQLITE_NOMEM, refusal.Code()&0xff, "%s: %v", statement, err)
				require.Equal(t, "ok", ask[string](t, db, `PRAGMA integrity_check`), statement)
				require.Equal(t, 1000, ask[int](t, db, `SELECT count(*) FROM notes WHERE body LIKE '%word%'`))
			}
			require.Positive(t, h.Stats().Refusals)
			exec(t, db, addRows, 10)
		})
	}
}

// docs/sqlite.md warns of these. When a new driver fails this test, the warning can go.
func TestTheDriverHidesSomeRefusals(t *testing.T) {
	h := installed(t, quarry.Config{})
	db := open(t, ":memory:", 1)
	exec(t, db, `CREATE TABLE files AS SELECT randomblob(4000000) AS body`)
	require.NoError(t, h.SetLimit(h.Stats().InUse+2<<20))
	conn, err := db.Conn(t.Context())
	require.NoError(t, err)
	defer func() { require.NoError(t, conn.Close()) }()

	require.NoError(t, conn.Raw(func(raw any) error {
		backup, err := raw.(interface{ Serialize() ([]byte, error) }).Serialize()
		assert.Empty(t, backup)
		return err
	}))

	rows, err := conn.QueryContext(t.Context(), `SELECT zeroblob(length(body)) FROM files`)
	require.NoError(t, err)
	require.True(t, rows.Next())
	var blob []byte
	require.NoError(t, rows.Scan(&blob))
	assert.Empty(t, blob)
	assert.False(t, rows.Next())
	assert.ErrorContains(t, rows.Err(), "out of memory")
	require.NoError(t, rows.Close())
}

func TestSizesAreSQLitesOwn(t *testing.T) {
	h := installed(t, quarry.Config{})
	tls := libc.NewTLS()
	defer tls.Close()
	require.Zero(t, sqlite3.Xsqlite3_msize(tls, 0))
	var p uintptr
	for _, n := range []int{1, 17, 4368, 100_000, 100, sqlite3.SQLITE_MAX_ALLOCATION_SIZE} {
		sqlite3.Xsqlite3_free(tls, p)
		p = sqlite3.Xsqlite3_realloc64(tls, sqlite3.Xsqlite3_malloc(tls, 8), uint64(n))
		require.EqualValues(t, min(h.GoodSize(n, 0), math.MaxInt32&^7), sqlite3.Xsqlite3_msize(tls, p))
	}
	sqlite3.Xsqlite3_free(tls, p)
}

func TestAProfileShowsSQLitesCallSites(t *testing.T) {
	h := installed(t, quarry.Config{ProfileRate: 4096})
	db := open(t, ":memory:", 1)
	createNotes(t, db)
	exec(t, db, addRows, 3000)
	response := httptest.NewRecorder()
	observe.ProfileHandler(h).ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/?debug=1", nil))
	leaves := regexp.MustCompile(`@ 0x.*\n#\t\S+\t(\S+)\+`).FindAllStringSubmatch(response.Body.String(), -1)
	require.NotEmpty(t, leaves)
	assert.Contains(t, leaves[0][1], "pcache1Alloc", "the pages take most")
	for _, leaf := range leaves {
		assert.Regexp(t, `^modernc\.org/sqlite/lib\.`, leaf[1])
		assert.NotRegexp(t, `sqlite3(Db)?(Malloc|Realloc)`, leaf[1])
	}
}

func TestInstallSaysWhatToDo(t *testing.T) {
	t.Run("twice", func(t *testing.T) {
		h := installed(t, quarry.Config{})
		require.ErrorContains(t, sqlite.Install(newHeap(t, quarry.Config{})), "call it once")
		require.Equal(t, 1, ask[int](t, open(t, ":memory:", 1), `SELECT 1`))
		require.ErrorContains(t, sqlite.Install(h), "call it once")
		require.Positive(t, h.Stats().InUse)
	})
	t.Run("too late", func(t *testing.T) {
		h := newHeap(t, quarry.Config{})
		sqlite.UninstallAfter(t)
		db := open(t, ":memory:", 1)
		createNotes(t, db)
		require.ErrorContains(t, sqlite.Install(h), "before the first connection")
		exec(t, db, addRows, 100)
		require.Zero(t, h.Stats().InUse)
	})
	t.Run("no heap", func(t *testing.T) {
		closed := newHeap(t, quarry.Config{})
		require.NoError(t, closed.Close())
		require.ErrorIs(t, sqlite.Install(closed), quarry.ErrClosed)
		require.ErrorContains(t, sqlite.Install(nil), "NewHeap")
		installed(t, quarry.Config{})
	})
}
