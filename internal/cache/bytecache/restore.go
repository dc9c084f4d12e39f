package bytecache

import (
	"cmp"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/clock"
	"github.com/quarry-alloc/quarry/internal/cache/eviction"
	"github.com/quarry-alloc/quarry/internal/cache/snapshot"
)

// restoreBatch is how many entries share a writer, and the wait for their buckets.
const restoreBatch = 32

// restorer is one call of Restore.
type restorer struct {
	store   *Store
	began   clock.Time
	elapsed time.Duration // from the snapshot until then, by the wall clock
	hint    int           // the entries that each shard is to have room for
}

// Restore adds the entries of a snapshot, as far as they fit without evicting.
func (s *Store) Restore(from io.Reader, version, shape string) error {
	if s.closed.Load() != 0 {
		return api.ErrClosed
	}
	in, header, err := snapshot.NewReader(from)
	switch {
	case err != nil:
		return err
	case header.Version != version:
		return fmt.Errorf("%w: it was saved as version %q, and the program wants %q", snapshot.ErrVersion, header.Version, version)
	case header.Shape != shape:
		return fmt.Errorf("%w: its keys and values have the shape %q, and the cache's %q", snapshot.ErrVersion, header.Shape, shape)
	}
	// A clock that has gone back lengthens no life.
	v := restorer{store: s, began: s.alarm.Now(), elapsed: max(time.Since(header.Taken), 0)}
	v.hint = s.entriesPerShard(header)
	defer s.fitTables()
	for records := make([]snapshot.Record, 0, 128*restoreBatch); ; {
		if records, err = in.Read(records[:0], s.largest()); err == io.EOF { //nolint:errorlint // that is never wrapped
			return nil
		} else if err != nil {
			return err
		} else if err = v.addAll(records); err != nil {
			return err
		}
	}
}

// addAll shares records out in batches.
func (v *restorer) addAll(records []snapshot.Record) error {
	var taken atomic.Int64
	work := func() (err error) {
		for err == nil {
			from := int(taken.Add(restoreBatch) - restoreBatch)
			if from >= len(records) {
				break
			} else if !v.store.withWriter(func(w *writer) { err = v.add(w, records[from:min(from+restoreBatch, len(records))]) }) {
				err = api.ErrClosed
			}
		}
		return err
	}
	var others errgroup.Group
	for range min(helpers()-1, len(records)/(4*restoreBatch)) {
		others.Go(work)
	}
	return cmp.Or(work(), others.Wait())
}

// entriesPerShard returns about how many to expect. Whatever the header says, their tables take only a
// part of the unused budget.
func (s *Store) entriesPerShard(h snapshot.Header) int {
	const leastCost = 36 // of an entry and its share of a table
	cost := max(h.Bytes/max(h.Entries, 1), leastCost)
	return int(min(h.Entries, uint64(max(s.unused.Load(), 0))/cost) / uint64(len(s.shards)))
}

// fitTables shrinks those that were made for entries which did not come.
func (s *Store) fitTables() {
	for i := range s.shards {
		if s.tables[i].Load() != 0 {
			s.withWriter(func(w *writer) {
				s.shards[i].Lock()
				defer s.shards[i].Unlock()
				w.shrinkAfterRemoval(i)
			})
		}
	}
}

func (v *restorer) add(w *writer, records []snapshot.Record) error {
	s := v.store
	var hashes [restoreBatch]hash
	for i, r := range records {
		hashes[i] = s.hasher.of(textOf(r.Key))
		table(s.tables[hashes[i].shard(len(s.tables))].Load()).prefetch(hashes[i])
	}
	now, room := s.alarm.Now(), roomSearch{noEviction: true, tableHint: v.hint}
	for i, r := range records {
		deadline := clock.Never
		if r.Life != 0 {
			if deadline = v.began.Add(max(r.Life-v.elapsed, 0)); deadline <= now {
				continue
			}
		}
		_, err := w.put(hashes[i], textOf(r.Key), r.Value, deadline, terms{exact: true, restoring: true, heat: eviction.Heat(r.Heat)}, &room)
		if err != nil && err != errNoRoom { //nolint:errorlint // it is never wrapped
			return err
		}
	}
	return nil
}
