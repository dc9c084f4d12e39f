package main

import (
	"encoding/binary"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/container"
)

const (
	// linkSize is the room that a container.Element takes in front of a value.
	linkSize = 8
	// quarryOverhead is about what an entry costs beside its key and value: the
	// link, a list element, a slot in the map, and rounding.
	quarryOverhead = 64
)

// A quarryStore keeps its entries where the garbage collector never looks.
//
// The map and the list refer to each other without Go pointers. Each value in
// the map begins with a link to its element of the list, and each element names
// its entry in the map.
type quarryStore struct {
	entries *container.BytesMap
	order   *container.List[container.Entry] // newest first
	bytes   int64
}

func newQuarryStore(a quarry.Allocator) store {
	return &quarryStore{entries: container.NewBytesMap(a), order: container.NewList[container.Entry](a)}
}

func (s *quarryStore) get(key string) ([]byte, bool) {
	stored, ok := s.entries.GetString(key)
	if !ok {
		return nil, false
	}
	element, value := split(stored)
	s.order.MoveToFront(element)
	return value, true
}

func (s *quarryStore) put(key string, value []byte) error {
	var (
		element container.Element
		oldSize int64
		err     error
	)
	stored, replacing := s.entries.GetString(key)
	if replacing {
		var old []byte
		element, old = split(stored)
		oldSize = quarrySize(len(key), old)
	} else if element, err = s.order.PushFront(container.Entry{}); err != nil {
		return err
	}

	var link [linkSize]byte
	binary.LittleEndian.PutUint64(link[:], uint64(element))
	entry, err := s.entries.PutEntry([]byte(key), link[:], value)
	if err != nil {
		if !replacing {
			s.order.Remove(element)
		}
		return err
	}
	s.order.Set(element, entry)
	s.order.MoveToFront(element)
	s.bytes += quarrySize(len(key), value) - oldSize
	return nil
}

func (s *quarryStore) delete(key string) bool {
	stored, ok := s.entries.GetString(key)
	if ok {
		element, _ := split(stored)
		s.remove(element)
	}
	return ok
}

func (s *quarryStore) evict() bool {
	if s.order.Len() == 0 {
		return false
	}
	s.remove(s.order.Back())
	return true
}

func (s *quarryStore) remove(element container.Element) {
	key, stored, _ := s.entries.At(s.order.Remove(element))
	_, value := split(stored)
	s.bytes -= quarrySize(len(key), value)
	s.entries.Delete(key) // last, because it frees key and value
}

func (s *quarryStore) len() int    { return s.entries.Len() }
func (s *quarryStore) size() int64 { return s.bytes }

func (s *quarryStore) free() {
	s.entries.Free()
	s.order.Free()
}

func split(stored []byte) (container.Element, []byte) {
	return container.Element(binary.LittleEndian.Uint64(stored)), stored[linkSize:]
}

func quarrySize(keyLen int, value []byte) int64 { return int64(keyLen + len(value) + quarryOverhead) }
