package container

import (
	"cmp"
	"fmt"
	"hash/maphash"
	"iter"
	"reflect"
	"unsafe"

	"github.com/quarry-alloc/quarry"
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
	index   index[pair[K, V]]
	simple  bool // K is plain memory, and there is no destructor
	ready   bool
	plain   bool // K is plain memory, so words can hash it if it is small
	words   wordSeed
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
	m.index.alloc = a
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
	m.index.alloc, m.index.most, m.ready = orDefault(m.index.alloc), maxGroups, true
	m.plain, m.words, m.seed = plainMemory(reflect.TypeFor[K]()), newWordSeed(), maphash.MakeSeed()
	m.SetDestructor(m.destroy)
	return nil
}

// SetDestructor sets the function that is called for each discarded value.
func (m *Map[K, V]) SetDestructor(d Destructor[V]) { m.destroy, m.simple = d, m.plain && d == nil }

// Len returns the number of entries.
func (m *Map[K, V]) Len() int {
	m.index.guard.Glance()
	return m.index.len
}

func (m *Map[K, V]) hashSlot(s *pair[K, V]) hash {
	if unsafe.Sizeof(s.key) <= 16 && m.plain {
		return m.words.hash(keyWords(s.key))
	}
	return hashKey(m.seed, s.key)
}

// keyWords returns the bytes of a key of at most 16, padded with zeros.
func keyWords[K any](key K) (x, y uint64) {
	var words [2]uint64
	*(*K)(unsafe.Pointer(&words)) = key
	return words[0], words[1]
}

// find returns the hash of key, and its group and slot, which are nil if key is
// absent. The map must have a table.
func (m *Map[K, V]) find(key K) (hash, *group[pair[K, V]], *pair[K, V]) {
	var h hash
	if unsafe.Sizeof(key) <= 16 && m.plain { // hashSlot is too large to inline
		h = m.words.hash(keyWords(key))
	} else {
		h = hashKey(m.seed, key)
	}
	groups := m.index.tableFor(h)
	for p := h.probe(m.index.mask); ; p = p.next() {
		g := groupAt[pair[K, V]](groups, p.group)
		for set := g.tags.matching(h.tag()); set != 0; set = set.rest() {
			touch(&g.slots[3].key, unsafe.Sizeof(*g))
			touch(&g.slots[7].key, unsafe.Sizeof(*g))
			if s := &g.slots[set.first()]; s.key == key {
				return h, g, s
			}
		}
		if g.tags.empty() != 0 {
			return h, nil, nil
		}
	}
}

// Get returns the value for key, and whether there is one.
func (m *Map[K, V]) Get(key K) (value V, ok bool) {
	// This spares the common keys a call, and a loop too if the first group settles the
	// matter. In a large map, every instruction saved lets the processor overlap more of
	// one lookup's cache misses with the next one's.
	if unsafe.Sizeof(key) > 16 || !m.plain || !m.index.guard.OK() {
		return m.getSlow(key)
	}
	h := m.words.hash(keyWords(key))
	groups, p := m.index.tableFor(h), h.probe(m.index.mask)
	g := groupAt[pair[K, V]](groups, p.group)
	if set := g.tags.matching(h.tag()); set != 0 {
		touch(&g.slots[3].key, unsafe.Sizeof(*g))
		touch(&g.slots[7].key, unsafe.Sizeof(*g))
		if s := &g.slots[set.first()]; s.key == key {
			return s.value, true
		}
	} else if g.tags.empty() != 0 {
		return value, false
	}
	for ; ; p = p.next() {
		g := groupAt[pair[K, V]](groups, p.group)
		for set := g.tags.matching(h.tag()); set != 0; set = set.rest() {
			if s := &g.slots[set.first()]; s.key == key {
				return s.value, true
			}
		}
		if g.tags.empty() != 0 {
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
	if m.index.guard.Read(); m.index.len > 0 {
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
	if unsafe.Sizeof(key) <= 16 && m.simple && m.index.guard.OK() {
		m.index.guard.Enter()
		h := m.words.hash(keyWords(key))
		g := groupAt[pair[K, V]](m.index.tableFor(h), h.probe(m.index.mask).group)
		touch(&g.slots[3].key, unsafe.Sizeof(*g))
		touch(&g.slots[7].key, unsafe.Sizeof(*g))
		if set := g.tags.matching(h.tag()); set != 0 {
			if s := &g.slots[set.first()]; s.key == key {
				s.value = value
				m.index.guard.End()
				return nil
			}
		} else if g.tags.empty() != 0 {
			return m.insert(h, key, value)
		}
		m.index.guard.End()
	}
	return m.putSlow(key, value)
}

func (m *Map[K, V]) putSlow(key K, value V) error {
	if m.index.dir == nil {
		if err := m.Grow(1); err != nil {
			return err
		}
	}
	m.index.guard.Begin()
	h, _, s := m.find(key)
	if s == nil {
		return m.insert(h, key, value)
	}
	old := s.value
	s.key, s.value = key, value // equal keys can differ, as +0 and -0 do
	m.index.guard.End()
	m.destroy.run(m.index.alloc, old)
	return nil
}

// insert adds key, which has hash h and is absent, and ends the write that its caller began.
func (m *Map[K, V]) insert(h hash, key K, value V) error {
	s := m.index.take(h)
	if s == nil {
		return m.insertSlow(h, key, value)
	}
	s.key, s.value = key, value
	m.index.guard.End()
	return nil
}

func (m *Map[K, V]) insertSlow(h hash, key K, value V) error {
	defer m.index.guard.End()
	s, err := m.index.add(h)
	if err != nil {
		return err
	}
	s.key, s.value = key, value
	return nil
}

// Delete removes key and destroys its value. It reports whether key was there.
func (m *Map[K, V]) Delete(key K) bool {
	if m.index.guard.Write(); m.index.len == 0 {
		return false
	}
	m.index.guard.Enter()
	h, g, s := m.find(key)
	if s != nil {
		m.index.remove(h, g, s)
	}
	if m.index.guard.End(); s != nil {
		m.destroy.run(m.index.alloc, s.value)
	}
	return s != nil
}

// Grow sizes the map for n more keys, which makes putting them faster. Keys
// spread unevenly, so a few of those calls may still allocate.
func (m *Map[K, V]) Grow(n int) error {
	m.index.guard.Begin()
	defer m.index.guard.End()
	if err := m.init(); err != nil {
		return err
	}
	return m.index.grow(m, n)
}

// All iterates over the entries in no particular order, starting at a random one. The loop body may change
// the map, as it may a built-in one: an entry that is deleted before it is
// reached is not produced, one that is added may or may not be, and every other
// is produced once, with its current value.
func (m *Map[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		m.index.walk(func(s *pair[K, V]) bool { return yield(s.key, s.value) })
	}
}

// Keys is [Map.All] for the keys alone.
func (m *Map[K, V]) Keys() iter.Seq[K] {
	return func(yield func(K) bool) {
		m.index.walk(func(s *pair[K, V]) bool { return yield(s.key) })
	}
}

// Values is [Map.All] for the values alone.
func (m *Map[K, V]) Values() iter.Seq[V] {
	return func(yield func(V) bool) {
		m.index.walk(func(s *pair[K, V]) bool { return yield(s.value) })
	}
}

func (m *Map[K, V]) bookmark(s *pair[K, V]) func() *pair[K, V] {
	key := s.key
	if key != s.key { // a NaN cannot be found, but nor can it be deleted or updated
		saved := *s
		return func() *pair[K, V] { return &saved }
	}
	return func() *pair[K, V] {
		_, _, now := m.find(key)
		return now
	}
}

// Clone returns a copy of m that allocates from a. Each value goes through
// clone, unless that is nil. On failure nothing is left allocated,
// provided that a destructor frees what clone made.
func (m *Map[K, V]) Clone(a quarry.Allocator, clone CloneFunc[V]) (*Map[K, V], error) {
	c := &Map[K, V]{destroy: clone.inherit(m.destroy)}
	c.index.alloc = a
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
	return putClones(from.All(), m.index.alloc, clone, m.destroy, m.Put)
}

// Compact gives back the memory that deletions, or Grow, have left unused. It merges
// and shrinks the tables, has a [quarry.Heap] move them together, and then calls
// [quarry.Heap.Release]. It works when the allocator is at its limit, and cannot
// fail. Inside a loop over the map it leaves the tables as they are.
func (m *Map[K, V]) Compact() { m.index.compact(nil) }

// CompactStep does a small part of [Map.Compact], and reports whether there is
// more to do. The map may be used and changed between steps. Once it has reported
// false, the next call starts again. It leaves the heap to give the memory back
// to the OS in its own time. Steps inside a loop over the map do nothing.
func (m *Map[K, V]) CompactStep() (more bool) { return m.index.compactStep(nil) }

// Clear destroys every value and keeps the capacity. It ends any iteration.
func (m *Map[K, V]) Clear() { m.index.clear(m.discarder()) }

// Free destroys every value and gives back all memory, leaving m empty.
func (m *Map[K, V]) Free() { m.index.free(m.discarder()) }

// discarder returns what to call for each slot that is cleared, or nil.
func (m *Map[K, V]) discarder() func(*pair[K, V]) {
	if m.destroy == nil {
		return nil
	}
	return func(s *pair[K, V]) { m.destroy(m.index.alloc, s.value) }
}
