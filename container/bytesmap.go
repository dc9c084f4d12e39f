package container

import (
	"hash/maphash"
	"iter"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/container/hashindex"
	"github.com/quarry-alloc/quarry/internal/container/storage"
)

// BytesMap is a hash map whose keys and values are byte strings of any length.
// It copies both in, to one block for each entry. Like [Map] it has a random
// seed, and an insert rehashes at most 896 entries.
//
// A key or value that the map returns is its own memory, with no alignment. It
// is valid until that same key is put or deleted, or the map is compacted,
// cleared or freed; changes to other keys do not move it. A value may be changed
// in place, and a key must not be. Either may be passed to any method of the map.
type BytesMap struct {
	index     hashindex.Index[record]
	seed      maphash.Seed
	checkSeed maphash.Seed
}

// An Entry leads back to a key of a [BytesMap] without holding a copy of it. It
// is 12 bytes with no Go pointers, so another container can store it; a
// [List] of them is the order of an LRU cache. It is good until its key is next
// put or deleted, whatever is compacted meanwhile. The zero Entry leads to nothing.
type Entry struct {
	hashLow, hashHigh uint32 // not a uint64, whose alignment would pad an Entry
	check             uint32 // more bits of hash, so that no two keys share an Entry
}

// NewBytesMap returns an empty map that allocates from a.
func NewBytesMap(a quarry.Allocator) *BytesMap {
	m := &BytesMap{}
	m.init(a)
	return m
}

func (m *BytesMap) init(a quarry.Allocator) {
	m.index.Alloc, m.index.MostGroups = orDefault(a), hashindex.MaxGroups
	m.seed, m.checkSeed = maphash.MakeSeed(), maphash.MakeSeed()
}

// Len returns the number of entries.
func (m *BytesMap) Len() int {
	m.index.Guard.Glance()
	return m.index.Len
}

func (m *BytesMap) hash(key string) hashindex.Hash {
	return hashindex.Hash(maphash.String(m.seed, key))
}

// recordKeys has the methods that the index needs, which a BytesMap must not export.
type recordKeys BytesMap

func (m *recordKeys) HashSlot(s *record) hashindex.Hash {
	key, _ := s.open()
	return (*BytesMap)(m).hash(asString(key))
}

// find returns the group, slot and value of key, whose hash is h. The slot is
// nil if key is absent.
func (m *BytesMap) find(h hashindex.Hash, key string) (*hashindex.Group[record], *record, []byte) {
	if m.index.Len == 0 {
		return nil, nil, nil
	}
	groups := m.index.TableFor(h)
	for p := h.Probe(m.index.Mask); ; p = p.Next() {
		g := hashindex.GroupAt[record](groups, p.Group)
		for set := g.Tags.Matching(h.Tag()); set != 0; set = set.Rest() {
			s := &g.Slots[set.First()]
			if k, value := s.open(); string(k) == key {
				return g, s, value
			}
		}
		if g.Tags.Empty() != 0 {
			return nil, nil, nil
		}
	}
}

// Get returns the value for key, and whether there is one. The value is not a
// copy: see [BytesMap] for how long it is valid.
func (m *BytesMap) Get(key []byte) ([]byte, bool) { return m.GetString(asString(key)) }

// GetString is [BytesMap.Get] with a string key, which it does not copy.
func (m *BytesMap) GetString(key string) ([]byte, bool) {
	if m.index.Guard.Read(); m.index.Len == 0 {
		return nil, false
	}
	_, s, value := m.find(m.hash(key), key)
	return value, s != nil
}

// At returns the key and value that e leads to. An Entry that is no longer good
// is harmless: it gives either false or the current value of the same key.
func (m *BytesMap) At(e Entry) (key, value []byte, ok bool) {
	if m.index.Guard.Read(); m.index.Len == 0 {
		return nil, nil, false
	}
	// Only records in the table are read, so e cannot lead to freed memory.
	h := hashindex.Hash(e.hashHigh)<<32 | hashindex.Hash(e.hashLow)
	groups := m.index.TableFor(h)
	for p := h.Probe(m.index.Mask); ; p = p.Next() {
		g := hashindex.GroupAt[record](groups, p.Group)
		for set := g.Tags.Matching(h.Tag()); set != 0; set = set.Rest() {
			if key, value = g.Slots[set.First()].open(); m.hash(asString(key)) == h && m.check(key) == e.check {
				return key, value, true
			}
		}
		if g.Tags.Empty() != 0 {
			return nil, nil, false
		}
	}
}

// Put sets the value for key, copying both.
func (m *BytesMap) Put(key, value []byte) error {
	_, _, err := m.put(key, value)
	return err
}

// PutString is [BytesMap.Put] with a string key.
func (m *BytesMap) PutString(key string, value []byte) error { return m.Put(asBytes(key), value) }

// PutEntry sets the value for key to parts, joined end to end, and returns the
// Entry that leads back to it. Parts let a header precede a body without a
// temporary copy of the two.
func (m *BytesMap) PutEntry(key []byte, parts ...[]byte) (Entry, error) {
	h, r, err := m.put(key, parts...)
	if err != nil {
		return Entry{}, err
	}
	key, _ = r.open() // the caller's may have been in the record that r replaced
	return Entry{hashLow: uint32(h), hashHigh: uint32(h >> 32), check: m.check(key)}, nil
}

func (m *BytesMap) check(key []byte) uint32 { return uint32(maphash.Bytes(m.checkSeed, key)) }

func (m *BytesMap) put(key []byte, parts ...[]byte) (hashindex.Hash, record, error) {
	m.index.Guard.Begin()
	defer m.index.Guard.End()
	if m.index.IsBare() {
		if m.index.Alloc == nil {
			m.init(nil)
		}
		m.index.Start((*recordKeys)(m))
	}
	valueLen := 0
	for _, part := range parts {
		if err := storage.CheckCount(maxHeader+len(key)+valueLen, len(part), 1); err != nil {
			return 0, 0, err
		}
		valueLen += len(part)
	}
	size := recordSize(len(key), valueLen)
	a, h := m.index.Alloc, m.hash(asString(key))
	_, s, old := m.find(h, asString(key))
	if s != nil {
		// Write over the old record if a new one would be no better a fit.
		usable := size
		if len(old) != valueLen {
			usable = a.GoodSize(recordSize(len(key), len(old)), 0)
		}
		block := storage.At(mem.Addr(*s), usable)
		if (len(old) == valueLen || usable == a.GoodSize(size, 0)) && !anyWithin(block, key, parts) {
			return h, writeRecord(block, key, parts, valueLen), nil
		}
	}
	block, err := a.Alloc(size, 0)
	if err != nil {
		return 0, 0, err
	}
	r := writeRecord(block, key, parts, valueLen)
	if s != nil {
		storage.Free(a, mem.Addr(*s))
	} else if s, err = m.index.Add(h); err != nil {
		a.Free(block)
		return 0, 0, err
	}
	*s = r
	return h, r, nil
}

// anyWithin reports whether key or any of parts is a piece of block.
func anyWithin(block, key []byte, parts [][]byte) bool {
	for _, part := range parts {
		if _, within := offsetIn(block, mem.Start(part)); within {
			return true
		}
	}
	_, within := offsetIn(block, mem.Start(key))
	return within
}

// Delete removes key, and reports whether it was there.
func (m *BytesMap) Delete(key []byte) bool { return m.DeleteString(asString(key)) }

// DeleteString is [BytesMap.Delete] with a string key, which it does not copy.
func (m *BytesMap) DeleteString(key string) bool {
	if m.index.Guard.Write(); m.index.Len == 0 {
		return false
	}
	m.index.Guard.Enter()
	h := m.hash(key)
	g, s, _ := m.find(h, key)
	if s != nil {
		m.index.Remove(h, g, s)
	}
	if m.index.Guard.End(); s != nil {
		m.discard(s)
	}
	return s != nil
}

func (m *BytesMap) discard(s *record) { storage.Free(m.index.Alloc, mem.Addr(*s)) }

// All iterates over the keys and values without copying them, in no particular order and from a random start. The loop body may change the map, as for [Map.All].
func (m *BytesMap) All() iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		m.index.Walk(func(s *record) bool { return yield(s.open()) })
	}
}

func (k *recordKeys) Bookmark(s *record) func() *record {
	m := (*BytesMap)(k)
	own, _ := s.open()
	key := string(own)
	return func() *record {
		_, now, _ := m.find(m.hash(key), key)
		return now
	}
}

// Clone returns a copy of m that allocates from a. An [Entry] of m does not lead
// into the copy. On failure nothing is left allocated.
func (m *BytesMap) Clone(a quarry.Allocator) (*BytesMap, error) {
	c := NewBytesMap(a)
	for key, value := range m.All() {
		if err := c.Put(key, value); err != nil {
			c.Free()
			return nil, err
		}
	}
	return c, nil
}

// Compact gives back the memory that deletions have left unused. It merges and
// shrinks the tables, has a [quarry.Heap] move them and the entries together, and
// then calls [quarry.Heap.Release]. It works when the allocator is at its limit,
// and cannot fail. Keys and values that the map has returned are no longer valid
// afterwards, but each [Entry] is. Inside a loop over the map it moves only the
// entries.
func (m *BytesMap) Compact() { m.index.Compact(m.relocate) }

// CompactStep does a small part of [BytesMap.Compact], and reports whether there
// is more to do. A step handles one table of at most 896 entries, and copies at
// most about 400 KiB. The map may be used and changed between steps. Once it has
// reported false, the next call starts again. It leaves the heap to give the
// memory back to the OS in its own time.
func (m *BytesMap) CompactStep() (more bool) { return m.index.CompactStep(m.relocate) }

func (m *BytesMap) relocate(s *record) (copied int) {
	moved := record(storage.Relocate(m.index.Alloc, mem.Addr(*s)))
	if moved == *s {
		return 0
	}
	*s = moved
	key, value := moved.open()
	return len(key) + len(value)
}

// Clear frees every entry and keeps the tables. It ends any iteration.
func (m *BytesMap) Clear() { m.index.Clear(m.discard) }

// Free gives back all memory, leaving m empty.
func (m *BytesMap) Free() { m.index.Free(m.discard) }
