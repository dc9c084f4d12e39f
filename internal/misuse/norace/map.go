package norace

import "github.com/quarry-alloc/quarry/internal/base/mem"

// Map is a hash table from addresses to values, to be guarded by a [Mutex]. The
// zero value is empty.
type Map[V any] struct {
	buckets []*node[V] // a power of two of them
	count   int
}

type node[V any] struct {
	next  *node[V]
	key   mem.Addr
	value V
}

// Hash spreads addresses evenly over its result's bits.
func Hash(key mem.Addr) uint32 {
	const golden = 0x9e3779b97f4a7c15
	h := uint64(key) * golden
	return uint32((h ^ h>>32) * golden >> 32)
}

// link returns the pointer that leads to key's node, or ends its chain.
//
//go:norace
func (m *Map[V]) link(key mem.Addr) **node[V] {
	if m.buckets == nil {
		m.buckets = make([]*node[V], 8)
	}
	at := &m.buckets[Hash(key)&uint32(len(m.buckets)-1)]
	for *at != nil && (*at).key != key {
		at = &(*at).next
	}
	return at
}

// Find returns where the value for key is kept, or nil. Only a go:norace
// function may follow the pointer.
//
//go:norace
func (m *Map[V]) Find(key mem.Addr) *V {
	if n := *m.link(key); n != nil {
		return &n.value
	}
	return nil
}

// Put sets the value for key.
//
//go:norace
func (m *Map[V]) Put(key mem.Addr, value V) {
	at := m.link(key)
	if *at != nil {
		(*at).value = value
		return
	}
	*at = &node[V]{key: key, value: value}
	if m.count++; m.count > len(m.buckets) {
		m.grow()
	}
}

//go:norace
func (m *Map[V]) grow() {
	old := m.buckets
	m.buckets = make([]*node[V], 2*len(old))
	for _, n := range old {
		for n != nil {
			next := n.next
			n.next = nil
			*m.link(n.key) = n
			n = next
		}
	}
}

// Get returns the value for key.
//
//go:norace
func (m *Map[V]) Get(key mem.Addr) (value V, ok bool) {
	if p := m.Find(key); p != nil {
		return *p, true
	}
	return value, false
}

// Take removes key and returns its value.
//
//go:norace
func (m *Map[V]) Take(key mem.Addr) (value V, ok bool) {
	at := m.link(key)
	n := *at
	if n == nil {
		return value, false
	}
	*at = n.next
	m.count--
	return n.value, true
}

// Values yields a copy of each value.
//
//go:norace
func (m *Map[V]) Values(yield func(V) bool) {
	for _, n := range m.buckets {
		for ; n != nil; n = n.next {
			if !yield(n.value) {
				return
			}
		}
	}
}
