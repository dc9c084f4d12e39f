package container

import (
	"cmp"
	"fmt"
	"hash/maphash"
	"iter"
	"reflect"
	"unsafe"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/container/hashindex"
	"github.com/quarry-alloc/quarry/internal/misuse/ptrfree"
)

// Map is a hash map with a random seed. An insert rehashes at most 896 entries,
// however large the map is.
//
// Keys are equal when Go's == says so, as in the built-in map: padding and blank
// fields are ignored, +0 equals -0, and a key with a NaN equals nothing, so it
// can be put and iterated over but only Clear and Free remove it. A [quarry.String]
// is equal only to one with the same address, so use a [StringMap] for text.
type Map[K comparable, V any] struct {
	index   hashindex.Index[pair[K, V]]
	simple  bool // K is plain memory, and there is no destructor
	ready   bool
	plain   bool // K is plain memory, so words can hash it if it is small
	words   hashindex.WordSeed
	seed    maphash.Seed
	destroy Destructor[V]
}

// pair has its value first, since an empty last field would be padded.
type pair[K comparable, V any] struct {
	value V
	key   K
}

// NewMap returns an empty map that allocates from a. It panics if K or V holds
// Go pointers.
func NewMap[K comparable, V any](a quarry.Allocator) *Map[K, V] {
	m := &Map[K, V]{}
	m.index.Alloc = a
	if err := m.init(); err != nil {
		panic(err)
	}
	return m
}

// init readies m for its first entry. It does nothing the second time.
func (m *Map[K, V]) init() error {
	if m.ready {
		return nil
	}
	if reflect.TypeFor[K]().Kind() == reflect.String {
		return fmt.Errorf("%w; for keys that are text, use a StringMap", ptrfree.Check[K]())
	}
	if err := cmp.Or(ptrfree.Check[K](), ptrfree.Check[V]()); err != nil {
		return err
	}
	m.index.Alloc, m.index.MostGroups, m.ready = orDefault(m.index.Alloc), hashindex.MaxGroups, true
	m.plain, m.words, m.seed = hashindex.PlainMemory(reflect.TypeFor[K]()), hashindex.NewWordSeed(), maphash.MakeSeed()
	m.SetDestructor(m.destroy)
	return nil
}

// SetDestructor sets the function that is called for each discarded value.
func (m *Map[K, V]) SetDestructor(d Destructor[V]) { m.destroy, m.simple = d, m.plain && d == nil }

// Len returns the number of entries.
func (m *Map[K, V]) Len() int {
	m.index.Guard.Glance()
	return m.index.Len
}

// mapKeys has the methods that the index needs, which a Map must not export.
type mapKeys[K comparable, V any] Map[K, V]

func (m *mapKeys[K, V]) HashSlot(s *pair[K, V]) hashindex.Hash {
	if unsafe.Sizeof(s.key) <= 16 && m.plain {
		return m.words.Hash(keyWords(s.key))
	}
	return hashindex.HashKey(m.seed, s.key)
}

// keyWords returns the bytes of a key of at most 16, padded with zeros.
func keyWords[K any](key K) (x, y uint64) {
	var words [2]uint64
	*(*K)(unsafe.Pointer(&words)) = key
	return words[0], words[1]
}

// find returns the hash of key, and its group and slot, which are nil if key is
// absent. The map must have a table.
func (m *Map[K, V]) find(key K) (hashindex.Hash, *hashindex.Group[pair[K, V]], *pair[K, V]) {
	var h hashindex.Hash
	if unsafe.Sizeof(key) <= 16 && m.plain { // HashSlot is too large to inline
		h = m.words.Hash(keyWords(key))
	} else {
		h = hashindex.HashKey(m.seed, key)
	}
	groups := m.index.TableFor(h)
	for p := h.Probe(m.index.Mask); ; p = p.Next() {
		g := hashindex.GroupAt[pair[K, V]](groups, p.Group)
		for set := g.Tags.Matching(h.Tag()); set != 0; set = set.Rest() {
			hashindex.Touch(&g.Slots[3].key, unsafe.Sizeof(*g))
			hashindex.Touch(&g.Slots[7].key, unsafe.Sizeof(*g))
			if s := &g.Slots[set.First()]; s.key == key {
				return h, g, s
			}
		}
		if g.Tags.Empty() != 0 {
			return h, nil, nil
		}
	}
}

// Get returns the value for key, and whether there is one.
func (m *Map[K, V]) Get(key K) (value V, ok bool) {
	// This spares the common keys a call, and a loop too if the first group settles the
	// matter. In a large map, every instruction saved lets the processor overlap more of
	// one lookup's cache misses with the next one's.
	if unsafe.Sizeof(key) > 16 || !m.plain || !m.index.Guard.OK() {
		return m.getSlow(key)
	}
	h := m.words.Hash(keyWords(key))
	groups, p := m.index.TableFor(h), h.Probe(m.index.Mask)
	g := hashindex.GroupAt[pair[K, V]](groups, p.Group)
	if set := g.Tags.Matching(h.Tag()); set != 0 {
		hashindex.Touch(&g.Slots[3].key, unsafe.Sizeof(*g))
		hashindex.Touch(&g.Slots[7].key, unsafe.Sizeof(*g))
		if s := &g.Slots[set.First()]; s.key == key {
			return s.value, true
		}
	} else if g.Tags.Empty() != 0 {
		return value, false
	}
	for ; ; p = p.Next() {
		g := hashindex.GroupAt[pair[K, V]](groups, p.Group)
		for set := g.Tags.Matching(h.Tag()); set != 0; set = set.Rest() {
			if s := &g.Slots[set.First()]; s.key == key {
				return s.value, true
			}
		}
		if g.Tags.Empty() != 0 {
			return value, false
		}
	}
}

func (m *Map[K, V]) getSlow(key K) (value V, ok bool) {
	if p := m.Ptr(key); p != nil {
		return *p, true
	}
	return value, false
}

// Ptr returns the address of the value for key, or nil. It is valid until a key
// is added, this one is deleted, or the map is grown or compacted.
func (m *Map[K, V]) Ptr(key K) *V {
	if m.index.Guard.Read(); m.index.Len > 0 {
		if _, _, s := m.find(key); s != nil {
			return &s.value
		}
	}
	return nil
}

// Put sets the value for key. Replacing a value destroys the old one, and never
// fails.
func (m *Map[K, V]) Put(key K, value V) error {
	// Like Get, this spares the common keys a call, when the first group
	// settles the matter.
	if unsafe.Sizeof(key) <= 16 && m.simple && m.index.Guard.OK() {
		m.index.Guard.Enter()
		h := m.words.Hash(keyWords(key))
		g := hashindex.GroupAt[pair[K, V]](m.index.TableFor(h), h.Probe(m.index.Mask).Group)
		hashindex.Touch(&g.Slots[3].key, unsafe.Sizeof(*g))
		hashindex.Touch(&g.Slots[7].key, unsafe.Sizeof(*g))
		if set := g.Tags.Matching(h.Tag()); set != 0 {
			if s := &g.Slots[set.First()]; s.key == key {
				s.value = value
				m.index.Guard.End()
				return nil
			}
		} else if g.Tags.Empty() != 0 {
			return m.insert(h, key, value)
		}
		m.index.Guard.End()
	}
	return m.putSlow(key, value)
}

func (m *Map[K, V]) putSlow(key K, value V) error {
	if m.index.IsBare() {
		if err := m.Grow(1); err != nil {
			return err
		}
	}
	m.index.Guard.Begin()
	h, _, s := m.find(key)
	if s == nil {
		return m.insert(h, key, value)
	}
	old := s.value
	s.key, s.value = key, value // equal keys can differ, as +0 and -0 do
	m.index.Guard.End()
	m.destroy.run(m.index.Alloc, old)
	return nil
}

// insert adds key, which has hash h and is absent, and ends the write that its caller began.
func (m *Map[K, V]) insert(h hashindex.Hash, key K, value V) error {
	s := m.index.Take(h)
	if s == nil {
		return m.insertSlow(h, key, value)
	}
	s.key, s.value = key, value
	m.index.Guard.End()
	return nil
}

func (m *Map[K, V]) insertSlow(h hashindex.Hash, key K, value V) error {
	defer m.index.Guard.End()
	s, err := m.index.Add(h)
	if err != nil {
		return err
	}
	s.key, s.value = key, value
	return nil
}

// Delete removes key and destroys its value. It reports whether key was there.
func (m *Map[K, V]) Delete(key K) bool {
	if m.index.Guard.Write(); m.index.Len == 0 {
		return false
	}
	m.index.Guard.Enter()
	h, g, s := m.find(key)
	if s != nil {
		m.index.Remove(h, g, s)
	}
	if m.index.Guard.End(); s != nil {
		m.destroy.run(m.index.Alloc, s.value)
	}
	return s != nil
}

// Grow sizes the map for n more keys, which makes putting them faster. Keys
// spread unevenly, so a few of those calls may still allocate.
func (m *Map[K, V]) Grow(n int) error {
	m.index.Guard.Begin()
	defer m.index.Guard.End()
	if err := m.init(); err != nil {
		return err
	}
	return m.index.Grow((*mapKeys[K, V])(m), n)
}

// All iterates over the entries in no particular order, starting at a random one. The loop body may change
// the map, as it may a built-in one: an entry that is deleted before it is
// reached is not produced, one that is added may or may not be, and every other
// is produced once, with its current value.
func (m *Map[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		m.index.Walk(func(s *pair[K, V]) bool { return yield(s.key, s.value) })
	}
}

// Keys is [Map.All] for the keys alone.
func (m *Map[K, V]) Keys() iter.Seq[K] {
	return func(yield func(K) bool) {
		m.index.Walk(func(s *pair[K, V]) bool { return yield(s.key) })
	}
}

// Values is [Map.All] for the values alone.
func (m *Map[K, V]) Values() iter.Seq[V] {
	return func(yield func(V) bool) {
		m.index.Walk(func(s *pair[K, V]) bool { return yield(s.value) })
	}
}

func (m *mapKeys[K, V]) Bookmark(s *pair[K, V]) func() *pair[K, V] {
	key := s.key
	if key != s.key { // a NaN cannot be found, but nor can it be deleted or updated
		saved := *s
		return func() *pair[K, V] { return &saved }
	}
	return func() *pair[K, V] {
		_, _, now := (*Map[K, V])(m).find(key)
		return now
	}
}

// Clone returns a copy of m that allocates from a. Each value goes through
// clone, unless that is nil. On failure nothing is left allocated,
// provided that a destructor frees what clone made.
func (m *Map[K, V]) Clone(a quarry.Allocator, clone CloneFunc[V]) (*Map[K, V], error) {
	c := &Map[K, V]{destroy: clone.inherit(m.destroy)}
	c.index.Alloc = a
	if err := c.putAll(m, clone); err != nil {
		c.Free()
		return nil, err
	}
	return c, nil
}

func (m *Map[K, V]) putAll(from *Map[K, V], clone CloneFunc[V]) error {
	if err := m.Grow(from.Len()); err != nil {
		return err
	}
	return putClones(from.All(), m.index.Alloc, clone, m.destroy, m.Put)
}

// Compact gives back the memory that deletions, or Grow, have left unused. It merges
// and shrinks the tables, has a [quarry.Heap] move them together, and then calls
// [quarry.Heap.Release]. It works when the allocator is at its limit, and cannot
// fail. Inside a loop over the map it leaves the tables as they are.
func (m *Map[K, V]) Compact() { m.index.Compact(nil) }

// CompactStep does a small part of [Map.Compact], and reports whether there is
// more to do. The map may be used and changed between steps. Once it has reported
// false, the next call starts again. It leaves the heap to give the memory back
// to the OS in its own time. Steps inside a loop over the map do nothing.
func (m *Map[K, V]) CompactStep() (more bool) { return m.index.CompactStep(nil) }

// Clear destroys every value and keeps the capacity. It ends any iteration.
func (m *Map[K, V]) Clear() { m.index.Clear(m.discarder()) }

// Free destroys every value and gives back all memory, leaving m empty.
func (m *Map[K, V]) Free() { m.index.Free(m.discarder()) }

// discarder returns what to call for each slot that is cleared, or nil.
func (m *Map[K, V]) discarder() func(*pair[K, V]) {
	if m.destroy == nil {
		return nil
	}
	return func(s *pair[K, V]) { m.destroy(m.index.Alloc, s.value) }
}
