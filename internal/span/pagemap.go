package span

import (
	"errors"

	"github.com/quarry-alloc/quarry/internal/atom"
	"github.com/quarry-alloc/quarry/internal/mem"
	"github.com/quarry-alloc/quarry/internal/osmem"
)

const (
	addressBits = 48 // no supported OS maps above this unless it is given a hint
	leafShift   = 31
	leafPages   = 1 << (leafShift - mem.PageShift)
	rootLeaves  = 1 << (addressBits - leafShift)
)

var errHighAddress = errors.New("mapped address is wider than 48 bits")

// Map is a two-level table from any address to the [Entry] of its page. A
// page's entry, owner and tag are written only by whoever holds the page.
type Map struct {
	*Root
	sys    *osmem.System
	newest atom.Link[leaf] // the leaves in root, so that close need not search it
	spare  atom.Link[leaf]
}

// Root is the first level of a [Map].
type Root [rootLeaves]atom.Link[leaf]

// leaf is the part of a [Map] for 2 GiB of addresses.
type leaf struct {
	pages [leafPages]struct {
		entry atom.Word
		owner mem.Addr // the slab's descriptor, the run's Region, or the Huge
	}
	tags  [leafPages]uint32
	older atom.Link[leaf]
}

func (m *Map) init(sys *osmem.System) (err error) {
	m.sys = sys
	m.Root, err = osmem.New[Root](sys)
	return err
}

func slot(a mem.Addr) mem.Addr { return a >> mem.PageShift % leafPages }

// Lookup returns the entry for a, which may be any address at all. It needs no
// ordering: whatever gave the caller a block came after the block's entry.
func (r *Root) Lookup(a mem.Addr) (e Entry) {
	if top := uint64(a) >> leafShift; top < rootLeaves {
		if l := r[top].Peek(); l != nil {
			e = Entry(l.pages[slot(a)].entry.Peek())
		}
	}
	return e
}

// leafOf returns the leaf for an address that the map covers.
func (m *Map) leafOf(a mem.Addr) *leaf { return m.Root[a>>leafShift].Load() }

// Set publishes the entry and the owner of the page at a.
func (m *Map) Set(a mem.Addr, e Entry, owner mem.Addr) {
	l := m.leafOf(a)
	l.pages[slot(a)].owner = owner
	l.pages[slot(a)].entry.Store(uint64(e))
}

// Update replaces the entry of the page at a.
func (m *Map) Update(a mem.Addr, e Entry) { m.leafOf(a).pages[slot(a)].entry.Store(uint64(e)) }

// Withdraw clears the entry at a if it is still e, and reports whether it was.
// Of two goroutines that free one block at once, it lets one through.
func (m *Map) Withdraw(a mem.Addr, e Entry) bool {
	return m.leafOf(a).pages[slot(a)].entry.CAS(uint64(e), 0)
}

// Owner returns the owner of a page whose entry is not zero.
func (m *Map) Owner(a mem.Addr) mem.Addr { return m.leafOf(a).pages[slot(a)].owner }

// Sample attaches a tag to the run or huge block at a, and keeps it out of the
// caches, so that freeing it takes the slow path.
func (m *Map) Sample(a mem.Addr, tag uint32) {
	m.leafOf(a).tags[slot(a)] = tag
	m.Update(a, Entry(uint32(m.Lookup(a)))|sampledBit)
}

// Tag returns what Sample attached to the block at a.
func (m *Map) Tag(a mem.Addr) uint32 { return m.leafOf(a).tags[slot(a)] }

// cover makes room for the entries of size bytes at a.
func (m *Map) cover(a mem.Addr, size int) error {
	last := uint64(a.Add(size-1)) >> leafShift
	if last >= rootLeaves {
		return errHighAddress
	}
	for top := uint64(a) >> leafShift; top <= last; top++ {
		// An empty map is not read: that would cost a new heap a page fault.
		if m.newest.Load() != nil && m.Root[top].Load() != nil {
			continue
		}
		l, err := m.reserve()
		if err != nil {
			return err
		}
		m.install(mem.Addr(top<<leafShift), l)
	}
	return nil
}

// reserve returns an empty leaf, which the caller must pass to install or
// unreserve. Neither can fail.
func (m *Map) reserve() (*leaf, error) {
	if l := m.spare.Take(); l != nil {
		return l, nil
	}
	return osmem.New[leaf](m.sys)
}

func (m *Map) unreserve(l *leaf) {
	if !m.spare.Publish(l) && osmem.Delete(m.sys, l) != nil {
		m.remember(l)
	}
}

// install makes sure that a has a leaf, using l if it has none.
func (m *Map) install(a mem.Addr, l *leaf) {
	if m.Root[a>>leafShift].Publish(l) {
		m.remember(l)
	} else {
		m.unreserve(l)
	}
}

// remember lists l for close. Only close follows the links, so it does not
// matter that each is filled in after its leaf is listed.
func (m *Map) remember(l *leaf) {
	if older := m.newest.Swap(l); older != nil {
		l.older.Store(older)
	}
}

func (m *Map) close() (err error) {
	if m.Root == nil {
		return nil
	}
	if l := m.spare.Take(); l != nil {
		m.remember(l)
	}
	for l := m.newest.Take(); l != nil; {
		older := l.older.Load()
		err = errors.Join(err, osmem.Delete(m.sys, l))
		l = older
	}
	return errors.Join(err, osmem.Delete(m.sys, m.Root))
}
