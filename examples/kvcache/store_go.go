package main

import "strings"

// goOverhead is about what an entry costs beside its key and value: a goEntry,
// a slot in the map, and rounding.
const goOverhead = 112

// A goStore keeps its entries on Go's heap, in a map and a ring.
type goStore struct {
	entries map[string]*goEntry
	// ring is a sentinel. After it comes the newest entry, and before it the
	// oldest. Links in the entries save the object that container/list adds.
	ring  goEntry
	bytes int64
}

type goEntry struct {
	key        string
	value      []byte
	prev, next *goEntry
}

func newGoStore() store {
	s := &goStore{entries: map[string]*goEntry{}}
	s.ring.prev, s.ring.next = &s.ring, &s.ring
	return s
}

func (s *goStore) get(key string) ([]byte, bool) {
	e, ok := s.entries[key]
	if !ok {
		return nil, false
	}
	e.unlink()
	e.linkAfter(&s.ring)
	return e.value, true
}

func (s *goStore) put(key string, value []byte) error {
	e, ok := s.entries[key]
	if ok {
		e.unlink()
		s.bytes -= e.size()
	} else {
		// The key may be part of a longer string, such as a request line.
		e = &goEntry{key: strings.Clone(key)}
		s.entries[e.key] = e
	}
	e.value = append([]byte(nil), value...)
	e.linkAfter(&s.ring)
	s.bytes += e.size()
	return nil
}

func (s *goStore) delete(key string) bool {
	e, ok := s.entries[key]
	if ok {
		e.unlink()
		delete(s.entries, key)
		s.bytes -= e.size()
	}
	return ok
}

func (s *goStore) evict() bool { return len(s.entries) > 0 && s.delete(s.ring.prev.key) }
func (s *goStore) len() int    { return len(s.entries) }
func (s *goStore) size() int64 { return s.bytes }
func (s *goStore) free()       {} // the collector does it

func (e *goEntry) size() int64 { return int64(len(e.key) + len(e.value) + goOverhead) }

func (e *goEntry) unlink() { e.prev.next, e.next.prev = e.next, e.prev }

func (e *goEntry) linkAfter(prev *goEntry) {
	e.prev, e.next = prev, prev.next
	e.prev.next, e.next.prev = e, e
}
