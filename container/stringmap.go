package container

import (
	"iter"
	"strings"
	"unsafe"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/base/inline"
	"github.com/quarry-alloc/quarry/internal/misuse/ptrfree"
)

// StringMap is a hash map from text to values. It copies each key in, to a block of its own.
// Like [Map] it has a random seed, and an insert rehashes at most 896 entries.
//
// A key that the map returns is its own memory. It is valid until that key is deleted, or the
// map is compacted, cleared or freed; nothing else moves it, not even a Put of the same key. So
// it may be kept as a [quarry.String], and passed to any method of the map. To keep it for
// longer, use [strings.Clone].
type StringMap[V any] struct {
	index   index[pair[text, V]]
	seed    textSeed
	ready   bool
	destroy Destructor[V]
}

// NewStringMap returns an empty map that allocates from a. It panics if V holds Go pointers.
func NewStringMap[V any](a quarry.Allocator) *StringMap[V] {
	m := &StringMap[V]{}
	m.index.alloc = a
	if err := m.init(); err != nil {
		panic(err)
	}
	return m
}

// init readies m for its first entry. It may be called again.
func (m *StringMap[V]) init() error {
	if !m.ready {
		if err := ptrfree.Check[V](); err != nil {
			return err
		}
		m.index.alloc, m.seed, m.ready = orDefault(m.index.alloc), newTextSeed(), true
		m.index.most = denseGroups[pair[text, V]]()
	}
	return nil
}

// SetDestructor sets the function that is called for each discarded value.
func (m *StringMap[V]) SetDestructor(d Destructor[V]) { m.destroy = d }

// Len returns the number of entries.
func (m *StringMap[V]) Len() int {
	m.index.guard.Glance()
	return m.index.len
}

func (m *StringMap[V]) hashSlot(s *pair[text, V]) hash { return m.seed.hash(s.key.get()) }

// find returns the hash of key, and its group and slot, which are nil if key is absent. The map
// must have a table.
func (m *StringMap[V]) find(key string) (hash, *group[pair[text, V]], *pair[text, V]) {
	if len(key) > shortText {
		return m.findLong(key)
	}
	// A short key is hashed and compared with no call.
	x, y := shortWords(key)
	h := m.seed.hashShort(x, y, len(key))
	groups := m.index.tableFor(h)
	for p := h.probe(m.index.mask); ; p = p.next() {
		g := groupAt[pair[text, V]](groups, p.group)
		for set := g.tags.matching(h.tag()); set != 0; set = set.rest() {
			touch(&g.slots[3].key, unsafe.Sizeof(*g))
			touch(&g.slots[7].key, unsafe.Sizeof(*g))
			s := &g.slots[set.first()]
			if own := s.key.get(); len(own) == len(key) {
				if ownX, ownY := shortWords(own[:len(key)]); ownX == x && ownY == y {
					return h, g, s
				}
			}
		}
		if g.tags.empty() != 0 {
			return h, nil, nil
		}
	}
}

func (m *StringMap[V]) findLong(key string) (hash, *group[pair[text, V]], *pair[text, V]) {
	h := m.seed.hash(key)
	groups := m.index.tableFor(h)
	for p := h.probe(m.index.mask); ; p = p.next() {
		g := groupAt[pair[text, V]](groups, p.group)
		for set := g.tags.matching(h.tag()); set != 0; set = set.rest() {
			touch(&g.slots[3].key, unsafe.Sizeof(*g))
			touch(&g.slots[7].key, unsafe.Sizeof(*g))
			if s := &g.slots[set.first()]; sameLongText(s.key.get(), key) {
				return h, g, s
			}
		}
		if g.tags.empty() != 0 {
			return h, nil, nil
		}
	}
}

// lookUp returns the slot of key, or nil.
func (m *StringMap[V]) lookUp(key string) *pair[text, V] {
	if m.index.guard.Read(); m.index.len == 0 {
		return nil
	}
	_, _, s := m.find(key)
	return s
}

// Get returns the value for key, and whether there is one.
func (m *StringMap[V]) Get(key string) (value V, ok bool) {
	inline.Run(func() {
		if m.index.guard.Read(); m.index.len > 0 {
			if _, _, s := m.find(key); s != nil {
				value, ok = s.value, true
			}
		}
	})
	return value, ok
}

// Ptr returns the address of the value for key, or nil. It is valid until a key is added, this
// one is deleted, or the map is grown or compacted.
func (m *StringMap[V]) Ptr(key string) *V {
	if s := m.lookUp(key); s != nil {
		return &s.value
	}
	return nil
}

// Key returns the map's own copy of key, and whether it has one.
func (m *StringMap[V]) Key(key string) (string, bool) {
	if s := m.lookUp(key); s != nil {
		return s.key.get(), true
	}
	return "", false
}

// Intern returns the map's own copy of key, after adding it with a zero value if it is absent.
func (m *StringMap[V]) Intern(key string) (string, error) {
	h, s, err := m.beginPut(key)
	if err != nil {
		return "", err
	}
	if s != nil {
		m.index.guard.End()
	} else if s, err = m.insert(h, key, *new(V)); err != nil {
		return "", err
	}
	return s.key.get(), nil
}

// Put sets the value for key. Replacing a value destroys the old one, and never fails.
func (m *StringMap[V]) Put(key string, value V) (err error) {
	var h hash
	var s *pair[text, V]
	if m.index.guard.OK() { // this spares the usual case a call
		m.index.guard.Enter()
		h, _, s = m.find(key)
	} else if h, s, err = m.beginPut(key); err != nil {
		return err
	}
	if s == nil {
		_, err := m.insert(h, key, value)
		return err
	}
	old := s.value
	s.value = value
	m.index.guard.End()
	m.destroy.run(m.index.alloc, old)
	return nil
}

// beginPut finds key. Unless it fails, it begins a write that the caller must end.
func (m *StringMap[V]) beginPut(key string) (h hash, s *pair[text, V], err error) {
	if m.index.guard.Begin(); m.index.dir == nil {
		if err := m.init(); err != nil {
			m.index.guard.End()
			return 0, nil, err
		}
		m.index.start(m)
		return m.seed.hash(key), nil, nil
	}
	h, _, s = m.find(key)
	return h, s, nil
}

// insert adds key, which has hash h and is absent, and ends the write that its caller began.
func (m *StringMap[V]) insert(h hash, key string, value V) (s *pair[text, V], err error) {
	var own text
	defer func() {
		if m.index.guard.End(); s == nil {
			own.free(m.index.alloc)
		}
	}()
	if own, err = newText(m.index.alloc, key); err != nil {
		return nil, err
	}
	if s, err = m.index.add(h); err == nil {
		s.key, s.value = own, value
	}
	return s, err
}

// Delete removes key and destroys its value. It reports whether key was there.
func (m *StringMap[V]) Delete(key string) bool {
	if m.index.guard.Write(); m.index.len == 0 {
		return false
	}
	m.index.guard.Enter()
	h, g, s := m.find(key)
	if s != nil {
		m.index.remove(h, g, s)
	}
	if m.index.guard.End(); s != nil {
		m.discard(s)
	}
	return s != nil
}

// discard frees the key last, since the value may refer to it.
func (m *StringMap[V]) discard(s *pair[text, V]) {
	if m.destroy == nil {
		s.key.free(m.index.alloc)
		return
	}
	defer s.key.free(m.index.alloc)
	m.destroy(m.index.alloc, s.value)
}

// Grow sizes the tables for n more keys, which makes putting them faster.
func (m *StringMap[V]) Grow(n int) error {
	m.index.guard.Begin()
	defer m.index.guard.End()
	if err := m.init(); err != nil {
		return err
	}
	return m.index.grow(m, n)
}

// All iterates over the entries, without copying the keys. The order, and what the loop body may
// do, are as for [Map.All].
func (m *StringMap[V]) All() iter.Seq2[string, V] {
	return func(yield func(string, V) bool) {
		m.index.walk(func(s *pair[text, V]) bool { return yield(s.key.get(), s.value) })
	}
}

// Keys is [StringMap.All] for the keys alone.
func (m *StringMap[V]) Keys() iter.Seq[string] {
	return func(yield func(string) bool) {
		m.index.walk(func(s *pair[text, V]) bool { return yield(s.key.get()) })
	}
}

// Values is [StringMap.All] for the values alone.
func (m *StringMap[V]) Values() iter.Seq[V] {
	return func(yield func(V) bool) {
		m.index.walk(func(s *pair[text, V]) bool { return yield(s.value) })
	}
}

func (m *StringMap[V]) bookmark(s *pair[text, V]) func() *pair[text, V] {
	key := strings.Clone(s.key.get())
	return func() *pair[text, V] { return m.lookUp(key) }
}

// Clone returns a copy of m that allocates from a. Each value goes through clone, unless that is
// nil. On failure nothing is left allocated, provided that a destructor frees what clone made.
func (m *StringMap[V]) Clone(a quarry.Allocator, clone CloneFunc[V]) (*StringMap[V], error) {
	c := &StringMap[V]{destroy: clone.inherit(m.destroy)}
	c.index.alloc = a
	err := c.Grow(m.Len())
	if err == nil {
		err = putClones(m.All(), c.index.alloc, clone, c.destroy, c.Put)
	}
	if err != nil {
		c.Free()
		return nil, err
	}
	return c, nil
}

// Compact is [Map.Compact], and moves the keys together too. Those that the map has returned are
// no longer valid afterwards, so do not compact a map whose interned strings are in use.
func (m *StringMap[V]) Compact() { m.index.compact(m.relocate) }

// CompactStep does a small part of [StringMap.Compact], as [BytesMap.CompactStep] does, and
// reports whether there is more to do.
func (m *StringMap[V]) CompactStep() (more bool) { return m.index.compactStep(m.relocate) }

func (m *StringMap[V]) relocate(s *pair[text, V]) int { return s.key.relocate(m.index.alloc) }

// Clear destroys every value, frees every key and keeps the tables. It ends any iteration.
func (m *StringMap[V]) Clear() { m.index.clear(m.discard) }

// Free destroys every value and gives back all memory, leaving m empty.
func (m *StringMap[V]) Free() { m.index.free(m.discard) }
