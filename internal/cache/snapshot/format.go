// Package snapshot reads and writes the stream that a cache is saved as. docs/internals/snapshot.md
// defines it. A file of each format that has been released is in cache/testdata, and must always open.
package snapshot

import (
	"errors"
	"hash/crc32"
	"time"
)

const (
	magic  = "\x89QRYSNAP"
	format = 1

	checkSize   = 4
	frameHead   = 4 + checkSize
	mostPayload = 256 << 10
	mostLabel   = 64 << 10

	// A record starts with the key's length, above these.
	mortalBit, heatShift, keyShift = 1, 1, 3
	heats                          = 1 << (keyShift - heatShift)
)

// These are cache.ErrSnapshotDamaged and cache.ErrSnapshotVersion.
var (
	ErrDamaged = errors.New("cache: not a whole snapshot")
	ErrVersion = errors.New("cache: the snapshot is of another version")
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Header describes a snapshot.
type Header struct {
	Version string // the program's own word for what its values mean
	Shape   string // of the keys and values; empty if they are bytes
	Taken   time.Time
	// Entries and Bytes are about how many follow, and what they took in their cache. They are only advice.
	Entries, Bytes uint64
}

// Record is an entry.
type Record struct {
	Key, Value []byte
	Life       time.Duration // from when the snapshot was taken, or 0 for no deadline
	Heat       uint8         // from 0 to 3
}
