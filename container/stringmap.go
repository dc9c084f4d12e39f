package container

import (
	"iter"
	"strings"
	"unsafe"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/base/inline"
	"github.com/quarry-alloc/quarry/internal/container/hashindex"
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
	index   hashindex.Index[pair[text, V]]
	seed    hashindex.TextSeed
	ready   bool
	destroy Destructor[V]
}

// NewStringMap returns an empty map that allocates from a. It panics if V holds Go pointers.
func NewStringMap[V any](a quarry.Allocator) *StringMap[V] {
	m := &StringMap[V]{}
	m.index.Alloc = a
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
		m.index.Alloc, m.seed, m.ready = orDefault(m.index.Alloc), hashindex.NewTextSeed(), true
		m.index.MostGroups = hashindex.DenseGroups[pair[text, V]]()
	}
	return nil
}

// SetDestructor sets the function that is called for each discarded value.
func (m *StringMap[V]) SetDestructor(d Destructor[V]) { m.destroy = d }

// Len returns the number of entries.
func (m *StringMap[V]) Len() int {
	m.index.Guard.Glance()
	return m.index.Len
}

// textKeys has the methods that the index needs, which a StringMap must not export.
type textKeys[V any] StringMap[V]

func (m *textKeys[V]) HashSlot(s *pair[text, V]) hashindex.Hash { return m.seed.Hash(s.key.get()) }

// find returns the hash of key, and its group and slot, which are nil if key is absent. The map
// must have a table.
func (m *StringMap[V]) find(key string) (hashindex.Hash, *hashindex.Group[pair[text, V]], *pair[text, V]) {
	if len(key) > hashindex.ShortText {
		return m.findLong(key)
	}
	// A short key is hashed and compared with no call.
	x, y := hashindex.ShortWords(key)
	h := m.seed.HashShort(x, y, len(key))
	groups := m.index.TableFor(h)
	for p := h.Probe(m.index.Mask); ; p = p.Next() {
		g := hashindex.GroupAt[pair[text, V]](groups, p.Group)
		for set := g.Tags.Matching(h.Tag()); set != 0; set = set.Rest() {
			hashindex.Touch(&g.Slots[3].key, unsafe.Sizeof(*g))
			hashindex.Touch(&g.Slots[7].key, unsafe.Sizeof(*g))
			s := &g.Slots[set.First()]
			if own := s.key.get(); len(own) == len(key) {
				if ownX, ownY := hashindex.ShortWords(own[:len(key)]); ownX == x && ownY == y {
					return h, g, s
				}
			}
		}
		if g.Tags.Empty() != 0 {
			return h, nil, nil
		}
	}
}

func (m *StringMap[V]) findLong(key string) (hashindex.Hash, *hashindex.Group[pair[text, V]], *pair[text, V]) {
	h := m.seed.Hash(key)
	groups := m.index.TableFor(h)
	for p := h.Probe(m.index.Mask); ; p = p.Next() {
		g := hashindex.GroupAt[pair[text, V]](groups, p.Group)
		for set := g.Tags.Matching(h.Tag()); set != 0; set = set.Rest() {
			hashindex.Touch(&g.Slots[3].key, unsafe.Sizeof(*g))
			hashindex.Touch(&g.Slots[7].key, unsafe.Sizeof(*g))
			if s := &g.Slots[set.First()]; hashindex.SameLongText(s.key.get(), key) {
				return h, g, s
			}
		}
		if g.Tags.Empty() != 0 {
			return h, nil, nil
		}
	}
}

// lookUp returns the slot of key, or nil.
func (m *StringMap[V]) lookUp(key string) *pair[text, V] {
	if m.index.Guard.Read(); m.index.Len == 0 {
		return nil
	}
	_, _, s := m.find(key)
	return s
}

// Get returns the value for key, and whether there is one.
func (m *StringMap[V]) Get(key string) (value V, ok bool) {
	inline.Run(func() {
		if m.index.Guard.Read(); m.index.Len > 0 {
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
		m.index.Guard.End()
	} else if s, err = m.insert(h, key, *new(V)); err != nil {
		return "", err
	}
	return s.key.get(), nil
}

// Put sets the value for key. Replacing a value destroys the old one, and never fails.
func (m *StringMap[V]) Put(key string, value V) (err error) {
	var h hashindex.Hash
	var s *pair[text, V]
	if m.index.Guard.OK() { // this spares the usual case a call
		m.index.Guard.Enter()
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
	m.index.Guard.End()
	m.destroy.run(m.index.Alloc, old)
	return nil
}

// beginPut finds key. Unless it fails, it begins a write that the caller must end.
func (m *StringMap[V]) beginPut(key string) (h hashindex.Hash, s *pair[text, V], err error) {
	if m.index.Guard.Begin(); m.index.IsBare() {
		if err := m.init(); err != nil {
			m.index.Guard.End()
			return 0, nil, err
		}
		m.index.Start((*textKeys[V])(m))
		return m.seed.Hash(key), nil, nil
	}
	h, _, s = m.find(key)
	return h, s, nil
}

// insert adds key, which has hash h and is absent, and ends the write that its caller began.
func (m *StringMap[V]) insert(h hashindex.Hash, key string, value V) (s *pair[text, V], err error) {
	var own text
	defer func() {
		if m.index.Guard.End(); s == nil {
			own.free(m.index.Alloc)
		}
	}()
	if own, err = newText(m.index.Alloc, key); err != nil {
		return nil, err
	}
	if s, err = m.index.Add(h); err == nil {
		s.key, s.value = own, value
	}
	return s, err
}

// Delete removes key and destroys its value. It reports whether key was there.
func (m *StringMap[V]) Delete(key string) bool {
	if m.index.Guard.Write(); m.index.Len == 0 {
		return false
	}
	m.index.Guard.Enter()
	h, g, s := m.find(key)
	if s != nil {
		m.index.Remove(h, g, s)
	}
	if m.index.Guard.End(); s != nil {
		m.discard(s)
	}
	return s != nil
}

// discard frees the key last, since the value may refer to it.
func (m *StringMap[V]) discard(s *pair[text, V]) {
	if m.destroy == nil {
		s.key.free(m.index.Alloc)
		return
	}
	defer s.key.free(m.index.Alloc)
	m.destroy(m.index.Alloc, s.value)
}

// Grow sizes the tables for n more keys, which makes putting them faster.
func (m *StringMap[V]) Grow(n int) error {
	m.index.Guard.Begin()
	defer m.index.Guard.End()
	if err := m.init(); err != nil {
		return err
	}
	return m.index.Grow((*textKeys[V])(m), n)
}

// All iterates over the entries, without copying the keys. The order, and what the loop body may
// do, are as for [Map.All].
func (m *StringMap[V]) All() iter.Seq2[string, V] {
	return func(yield func(string, V) bool) {
		m.index.Walk(func(s *pair[text, V]) bool { return yield(s.key.get(), s.value) })
	}
}

// Keys is [StringMap.All] for the keys alone.
func (m *StringMap[V]) Keys() iter.Seq[string] {
	return func(yield func(string) bool) {
		m.index.Walk(func(s *pair[text, V]) bool { return yield(s.key.get()) })
	}
}

// Values is [StringMap.All] for the values alone.
func (m *StringMap[V]) Values() iter.Seq[V] {
	return func(yield func(V) bool) {
		m.index.Walk(func(s *pair[text, V]) bool { return yield(s.value) })
	}
}

func (m *textKeys[V]) Bookmark(s *pair[text, V]) func() *pair[text, V] {
	key := strings.Clone(s.key.get())
	return func() *pair[text, V] { return (*StringMap[V])(m).lookUp(key) }
}

// Clone returns a copy of m that allocates from a. Each value goes through clone, unless that is
// nil. On failure nothing is left allocated, provided that a destructor frees what clone made.
func (m *StringMap[V]) Clone(a quarry.Allocator, clone CloneFunc[V]) (*StringMap[V], error) {
	c := &StringMap[V]{destroy: clone.inherit(m.destroy)}
	c.index.Alloc = a
	err := c.Grow(m.Len())
	if err == nil {
		err = putClones(m.All(), c.index.Alloc, clone, c.destroy, c.Put)
	}
	if err != nil {
		c.Free()
		return nil, err
	}
	return c, nil
}

// Compact is [Map.Compact], and moves the keys together too. Those that the map has returned are
// no longer valid afterwards, so do not compact a map whose interned strings are in use.
func (m *StringMap[V]) Compact() { m.index.Compact(m.relocate) }

// CompactStep does a small part of [StringMap.Compact], as [BytesMap.CompactStep] does, and
// reports whether there is more to do.
func (m *StringMap[V]) CompactStep() (more bool) { return m.index.CompactStep(m.relocate) }

func (m *StringMap[V]) relocate(s *pair[text, V]) int { return s.key.relocate(m.index.Alloc) }

// Clear destroys every value, frees every key and keeps the tables. It ends any iteration.
func (m *StringMap[V]) Clear() { m.index.Clear(m.discard) }

// Free destroys every value and gives back all memory, leaving m empty.
func (m *StringMap[V]) Free() { m.index.Free(m.discard) }
