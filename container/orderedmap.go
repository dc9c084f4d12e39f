package container

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"unsafe"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/container/btree"
	"github.com/quarry-alloc/quarry/internal/container/storage"
	"github.com/quarry-alloc/quarry/internal/misuse/guard"
	"github.com/quarry-alloc/quarry/internal/misuse/ptrfree"
)

// OrderedMap is a map that keeps its keys in order. It is a B-tree. The zero value uses the
// natural order, so its K must be [cmp.Ordered].
//
// K may be a string type, though it may hold no other Go pointer. The map then copies each key
// in, and a key that it returns is its own memory, under the rules of a [StringMap].
//
// Any other key is stored as it is, and the map frees nothing that it refers to. A key with a
// handle, an [Element] or an [Entry] may refer to something that its value owns: Put replaces the
// two together, and the map never compares such a key once it is deleted. A loop does compare any
// other current key that its body has deleted, to find the next.
type OrderedMap[K, V any] struct {
	guard   guard.Guard
	tree    btree.Tree
	search  searchFunc[K]
	kind    keyKind
	destroy Destructor[V]

	tail    btree.Node // the last leaf, if the last change added the highest key
	changes uint       // counts whatever moves entries
	clears  uint
	marks   storage.Cursors[mark[K]] // the places of walks, unless the keys are plain
	pass    *mark[K]                 // how far compaction has got, if it is under way
	home    *OrderedMap[K, V]
}

// NewOrderedMap returns an empty map that allocates from a, with its keys in the order of
// [cmp.Compare]. So all NaNs are one key, which comes first. It panics if V holds Go pointers.
func NewOrderedMap[K cmp.Ordered, V any](a quarry.Allocator) *OrderedMap[K, V] {
	return newOrderedMap[K, V](a, nil)
}

// NewOrderedMapFunc is [NewOrderedMap] with the keys in the order of compare, which returns a
// negative number if a comes before b, and zero if they are the same key. It must be a consistent
// order, and must not use the map or keep its arguments.
//
// It panics if compare is nil, or if K is not a string type and holds Go pointers.
func NewOrderedMapFunc[K, V any](a quarry.Allocator, compare func(a, b K) int) *OrderedMap[K, V] {
	if compare == nil {
		panic(errors.New("container: NewOrderedMapFunc needs a comparison function, and got nil"))
	}
	return newOrderedMap[K, V](a, func(keys []K, key K) (int, bool) { return searchBy(keys, key, compare) })
}

func newOrderedMap[K, V any](a quarry.Allocator, search searchFunc[K]) *OrderedMap[K, V] {
	m := &OrderedMap[K, V]{tree: btree.Tree{Alloc: a}, search: search}
	if err := m.init(); err != nil {
		panic(err)
	}
	return m
}

// init readies m for its first entry. It does nothing the second time.
func (m *OrderedMap[K, V]) init() error {
	if m.tree.Capacity != 0 {
		return nil
	}
	key := reflect.TypeFor[K]()
	if key.Kind() != reflect.String {
		if err := ptrfree.Check[K](); err != nil {
			return err
		}
	}
	if err := ptrfree.Check[V](); err != nil {
		return err
	}
	if m.search == nil {
		if m.search = naturalSearch[K](); m.search == nil {
			return fmt.Errorf("container: %v has no natural order; make the OrderedMap with NewOrderedMapFunc", key)
		}
	}
	m.kind, m.tree.Alloc = kindOfKey(key), orDefault(m.tree.Alloc)
	m.tree.Shape = btree.ShapeFor(int(key.Size()), int(unsafe.Sizeof(*new(V))))
	return nil
}

// SetDestructor sets the function that is called for each discarded value.
func (m *OrderedMap[K, V]) SetDestructor(d Destructor[V]) { m.destroy = d }

// Len returns the number of entries.
func (m *OrderedMap[K, V]) Len() int {
	m.guard.Glance()
	return m.tree.Len
}

func (m *OrderedMap[K, V]) key(n btree.Node, i int) *K {
	return (*K)(n.At(btree.KeysAt + i*int(unsafe.Sizeof(*new(K)))).Pointer())
}

func (m *OrderedMap[K, V]) value(n btree.Node, i int) *V {
	return (*V)(n.At(m.tree.ValuesAt + i*int(unsafe.Sizeof(*new(V)))).Pointer())
}

// searchNode looks for key in a node that is not empty.
func (m *OrderedMap[K, V]) searchNode(n btree.Node, key K) (int, bool) {
	return m.search(unsafe.Slice(m.key(n, 0), n.Count()), key)
}

// seek makes p lead to key, or else to the gap where it belongs, and reports which.
func (m *OrderedMap[K, V]) seek(p *btree.Path, key K) (found bool) {
	n := m.tree.Root
	if m.tree.Len == 0 {
		p.Set(0, n, 0)
		p.Last = m.tree.Height - 1
		return false
	}
	for level := 0; ; level++ {
		i, found := m.searchNode(n, key)
		if p.Set(level, n, i); found || level == m.tree.Height-1 {
			p.Last = level
			return found
		}
		n = m.tree.Below(n, i, m.tree.Height-1-level)
	}
}

// Get returns the value for key, and whether there is one.
func (m *OrderedMap[K, V]) Get(key K) (value V, ok bool) {
	if p := m.Ptr(key); p != nil {
		return *p, true
	}
	return value, false
}

// Ptr returns the address of the value for key, or nil. It is valid until any key is added or
// deleted, or the map is compacted.
func (m *OrderedMap[K, V]) Ptr(key K) *V {
	if m.guard.Read(); m.tree.Len == 0 {
		return nil
	}
	for n, below := m.tree.Root, m.tree.Height-1; ; below-- {
		i, found := m.searchNode(n, key)
		if found {
			return m.value(n, i)
		}
		if below == 0 {
			return nil
		}
		n = m.tree.Below(n, i, below)
	}
}

// Clone returns a copy of m that allocates from a. Each value goes through clone, unless that is
// nil. Keys other than strings are copied as by assignment. On failure nothing is left allocated,
// provided that a destructor frees what clone made.
func (m *OrderedMap[K, V]) Clone(a quarry.Allocator, clone CloneFunc[V]) (*OrderedMap[K, V], error) {
	c := &OrderedMap[K, V]{tree: btree.Tree{Alloc: orDefault(a)}, search: m.search, destroy: clone.inherit(m.destroy)}
	if err := putClones(m.All(), c.tree.Alloc, clone, c.destroy, c.Put); err != nil {
		c.Free()
		return nil, err
	}
	return c, nil
}
