package span

import (
	"errors"

	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/engine/osmem"
)

// The states of a [Huge]. A CAS to recordInUse makes the caller its holder. ABA
// cannot hurt, because the holder reads the rest only afterwards.
const (
	recordUnused = iota
	recordInUse  // live, or being worked on
	recordKept   // free, and still mapped
)

// hugeTable is a page of records. Tables are only ever appended.
type hugeTable struct {
	records [63]Huge
	next    atom.Link[hugeTable]
}

func (s *Space) newRecord() (*Huge, error) {
	for link := &s.records; ; {
		table, err := osmem.Ensure(&s.OS, link)
		if err != nil {
			return nil, err
		}
		for i := range table.records {
			if h := &table.records[i]; h.state.Load() == recordUnused && h.state.CAS(recordUnused, recordInUse) {
				return h, nil
			}
		}
		link = &table.next
	}
}

// allRecords iterates over every record, used or not.
func (s *Space) allRecords(yield func(*Huge) bool) {
	for table := s.records.Load(); table != nil; table = table.next.Load() {
		for i := range table.records {
			if !yield(&table.records[i]) {
				return
			}
		}
	}
}

func (s *Space) closeHuge() (err error) {
	for h := range s.allRecords {
		if h.state.Load() != recordUnused {
			err = errors.Join(err, s.OS.Unmap(h.mapping, h.mappingSize))
		}
	}
	for table := s.records.Take(); table != nil; {
		next := table.next.Load()
		err = errors.Join(err, osmem.Delete(&s.OS, table))
		table = next
	}
	return err
}
