package main

import (
	"database/sql"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
	_ "modernc.org/sqlite"
)

// A workload loads rows into a table, and reads them all back. With several connections, each does so
// at once with its share of the rows, in a database of its own.
type workload struct {
	name        string
	onFile      bool
	connections int
	analyse     bool // it then builds an index and groups the rows, which is mostly sorting
	fill        func(db *sql.DB, rows int) error
}

var workloads = []workload{
	{"memory: load", false, 1, false, fillInBulk},
	{"memory: load, four connections", false, 4, false, fillInBulk},
	{"memory: load row by row from Go", false, 1, false, fillByRow},
	{"memory: load blobs", false, 1, false, fillWithBlobs},
	{"memory: load and sort", false, 1, true, fillInBulk},
	{"memory: load and sort, four connections", false, 4, true, fillInBulk},
	{"file: load and sort", true, 1, true, fillInBulk},
	{"file: load and sort, four connections", true, 4, true, fillInBulk},
}

func (w workload) run(folder string, rows int) (checksum int64, err error) {
	var sum atomic.Int64
	var connections errgroup.Group
	for i := range w.connections {
		name := ":memory:"
		if w.onFile {
			name = filepath.Join(folder, fmt.Sprint(i, ".db")) + "?_pragma=synchronous(off)"
		}
		connections.Go(func() error {
			db, err := sql.Open("sqlite", name)
			if err != nil {
				return err
			}
			db.SetMaxOpenConns(1)
			own, err := w.use(db, max(rows/w.connections, 1))
			sum.Add(own)
			return errors.Join(err, db.Close())
		})
	}
	err = connections.Wait()
	return sum.Load(), err
}

func (w workload) use(db *sql.DB, rows int) (checksum int64, err error) {
	if _, err := db.Exec(`CREATE TABLE events (id INTEGER PRIMARY KEY, account INTEGER, name TEXT, body TEXT)`); err != nil {
		return 0, err
	}
	if err := w.fill(db, rows); err != nil {
		return 0, err
	}
	queries := []string{`SELECT sum(account + octet_length(body)) FROM events`}
	if w.analyse {
		if _, err := db.Exec(`CREATE INDEX by_name ON events (name)`); err != nil {
			return 0, err
		}
		queries = append(queries,
			`SELECT max(total) FROM (SELECT sum(length(body)) AS total FROM events GROUP BY account)`,
			`SELECT count(*) FROM events WHERE name BETWEEN 'user-1' AND 'user-2'`)
	}
	for _, query := range queries {
		var n int64
		if err := db.QueryRow(query).Scan(&n); err != nil {
			return 0, err
		}
		checksum += n
	}
	return checksum, nil
}

// fillInBulk has SQLite make the rows, whose bodies are 100 to 299 bytes.
func fillInBulk(db *sql.DB, rows int) error {
	_, err := db.Exec(`WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ?)
		INSERT INTO events SELECT i, i % 1000, 'user-' || (i * 7919 % 1000003), printf('%.*c', 100 + i % 200, 'x') FROM n`, rows)
	return err
}

// fillWithBlobs has SQLite make a twentieth as many rows, of 2 to 6 KB.
func fillWithBlobs(db *sql.DB, rows int) error {
	_, err := db.Exec(`WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ?)
		INSERT INTO events SELECT i, i % 1000, 'user-' || i, zeroblob(2000 + i * 7919 % 4000) FROM n`, rows/20)
	return err
}

// fillByRow inserts the rows of fillInBulk through a prepared statement, in one transaction.
func fillByRow(db *sql.DB, rows int) error {
	tx, err := db.Begin()
	if err != nil {
		return err
	}
	insert, err := tx.Prepare(`INSERT INTO events VALUES (?, ?, ?, ?)`)
	body := strings.Repeat("x", 300)
	for i := 1; i <= rows && err == nil; i++ {
		_, err = insert.Exec(i, i%1000, fmt.Sprint("user-", i*7919%1000003), body[:100+i%200])
	}
	if err != nil {
		return errors.Join(err, tx.Rollback())
	}
	return tx.Commit()
}
