package bytecache

import (
	"cmp"
	"errors"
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
	form    Form
	fitted  bool // in as much as the store has unused
	began   clock.Time
	elapsed time.Duration // from the snapshot until then, by the wall clock
	hint    int           // the entries that each shard is to have room for
}

// Restore adds the entries of a snapshot, as far as they fit without evicting.
func (s *Store) Restore(from io.Reader, version string, form Form) error {
	if s.closed.Load() != 0 {
		return api.ErrClosed
	}
	in, header, err := snapshot.NewReader(from)
	switch {
	case err != nil:
		return err
	case header.Version != version:
		return fmt.Errorf("%w: it was saved as version %q, and the program wants %q", snapshot.ErrVersion, header.Version, version)
	case header.Shape != form.Shape:
		return fmt.Errorf("%w: its keys and values have the shape %.2000q, and the cache's have %.2000q", snapshot.ErrVersion, cmp.Or(header.Shape, "bytes"), cmp.Or(form.Shape, "bytes"))
	}
	// A clock that has gone back lengthens no life.
	v := restorer{store: s, form: form, began: s.alarm.Now(), elapsed: max(time.Since(header.Taken), 0)}
	v.fitted = header.Bytes <= uint64(s.Budget()+s.Budget()/64) && s.Len() == 0
	if v.hint = s.entriesPerShard(header); s.config.NoEviction { // what has fitted in as much must fit again
		v.hint = v.hint * 7 / 8
	}
	defer s.fitTables()
	for records := make([]snapshot.Record, 0, 128*restoreBatch); ; {
		switch records, err = in.Read(records[:0], s.Largest()); {
		case in.PassedOver && s.config.NoEviction:
			return fmt.Errorf("%w: the snapshot has a key or a value of over %d bytes, an eighth of MaxBytes", ErrTooLarge, s.Largest())
		case err == io.EOF: //nolint:errorlint // that is never wrapped
			return nil
		case err != nil:
			return err
		}
		err = v.addAll(records, helpers())
		if errors.Is(err, api.ErrOutOfMemory) { // the helpers may have had the last of the budget between them
			err = v.addAll(records, 1)
		}
		if err != nil {
			return err
		}
	}
}

// addAll shares records out in batches.
func (v *restorer) addAll(records []snapshot.Record, helpers int) error {
	var taken atomic.Int64
	work := func() (err error) {
		for err == nil {
			from := int(taken.Add(restoreBatch) - restoreBatch)
			if from >= len(records) {
				break
			}
			batch := records[from:min(from+restoreBatch, len(records))]
			if err = v.check(batch); err == nil && !v.store.withWriter(func(w *writer) { err = v.add(w, batch) }) {
				err = api.ErrClosed
			}
		}
		return err
	}
	var others errgroup.Group
	for range min(helpers-1, len(records)/(4*restoreBatch)) {
		others.Go(work)
	}
	return cmp.Or(work(), others.Wait())
}

func (v *restorer) check(records []snapshot.Record) error {
	for i := 0; i < len(records) && v.form.Check != nil; i++ {
		if err := v.form.Check(textOf(records[i].Key), records[i].Value); err != nil {
			return fmt.Errorf("%w: %w", snapshot.ErrDamaged, err)
		}
	}
	return nil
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
		s.prefetch(hashes[i])
	}
	now, room := s.alarm.Now(), roomSearch{noEviction: true, tableHint: v.hint, spares: v.fitted}
	for i, r := range records {
		deadline := clock.Never
		if r.Life != 0 {
			if deadline = v.began.Add(max(r.Life-v.elapsed, 0)); deadline <= now {
				continue
			}
		}
		on := terms{exact: true, restoring: true, heat: eviction.Heat(r.Heat), squeeze: s.config.NoEviction}
		switch _, err := w.put(hashes[i], textOf(r.Key), r.Value, deadline, on, &room); {
		case err == nil:
		case err != errNoRoom: //nolint:errorlint // it is never wrapped
			return err
		case s.config.NoEviction:
			if _, present := s.TTL(textOf(r.Key)); !present {
				return s.errFull(room.need)
			}
		}
	}
	return nil
}
