package span

import (
	"errors"
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/osmem"
)

// The shape of a [Map], which the fast path's assembly follows too.
const (
	addressBits = 48 // no supported OS maps above this unless it is given a hint
	LeafShift   = 31
	leafTiles   = 1 << (LeafShift - mem.TileShift)
	RootLeaves  = 1 << (addressBits - LeafShift)

	TileBytes = unsafe.Sizeof(tile{})
	KeyOffset = unsafe.Offsetof(tile{}.key)
)

var errHighAddress = errors.New("mapped address is wider than 48 bits")

// Map is a two-level table from any address to the [Entry] of its tile. A
// tile's entry, key and owner are written only by whoever holds the slab or
// run that it describes.
type Map struct {
	*Root
	sys *osmem.System
	// Its leaves lie within so many of each end of the root, so that close need not search it all.
	fromStart, fromEnd atom.Count
	spare              atom.Link[leaf] // all zeros, and in no root
}

// Key is a word beside a tile's entry. It belongs to the layer above.
type Key uint64

// Root is the first level of a [Map].
type Root [RootLeaves]atom.Link[leaf]

// leaf is the part of a [Map] for 2 GiB of addresses.
type leaf struct {
	tiles  [leafTiles]tile     // first, for the assembly
	owners [leafTiles]mem.Addr // the slab's descriptor, the run's Region, or the Huge
}

type tile struct {
	entry atom.Word
	key   Key
}

func (m *Map) init(sys *osmem.System) (err error) {
	m.sys = sys
	m.Root, err = osmem.New[Root](sys)
	return err
}

func slot(a mem.Addr) mem.Addr { return a >> mem.TileShift % leafTiles }

// Find returns the entry and the key for a, which may be any address at all. It
// needs no ordering: whatever gave the caller a block came after the block's entry.
func (r *Root) Find(a mem.Addr) (Entry, Key) {
	if top := uint64(a) >> LeafShift; top < RootLeaves {
		if l := r[top].Peek(); l != nil {
			tile := &l.tiles[a>>mem.TileShift%leafTiles]
			return Entry(tile.entry.Peek()), tile.key
		}
	}
	return 0, 0
}

// Lookup is Find for the entry alone.
func (r *Root) Lookup(a mem.Addr) Entry {
	e, _ := r.Find(a)
	return e
}

// Reload is Find for an address that has had an entry, and sees any change since.
func (m *Map) Reload(a mem.Addr) (Entry, Key) {
	tile := &m.leafOf(a).tiles[slot(a)]
	return Entry(tile.entry.Load()), tile.key
}

// leafOf returns the leaf for an address that the map covers.
func (m *Map) leafOf(a mem.Addr) *leaf { return m.Root[a>>LeafShift].Load() }

// Set publishes the entry, the key and the owner of the tile at a.
func (m *Map) Set(a mem.Addr, e Entry, key Key, owner mem.Addr) {
	l := m.leafOf(a)
	l.tiles[slot(a)].key, l.owners[slot(a)] = key, owner
	l.tiles[slot(a)].entry.Store(uint64(e))
}

// SetRun publishes the entry of a run.
func (m *Map) SetRun(run Run, e Entry) { m.Set(run.Start, e, 0, mem.AddrOf(run.Region)) }

// Unpark sets the entry of a parked run, at the cost of a plain store. Only the caller knows of
// the run, and whoever it gives the block to.
func (r *Root) Unpark(a mem.Addr, e Entry) {
	r[a>>LeafShift].Peek().tiles[slot(a)].entry.Poke(uint64(e))
}

// Update replaces the entry of the tile at a.
func (m *Map) Update(a mem.Addr, e Entry) { m.leafOf(a).tiles[slot(a)].entry.Store(uint64(e)) }

// Replace sets the entry at a if it is still old, and reports whether it was.
// Of two goroutines that free one block at once, it lets one through.
func (r *Root) Replace(a mem.Addr, old, e Entry) bool {
	return r[a>>LeafShift].Peek().tiles[slot(a)].entry.CAS(uint64(old), uint64(e))
}

// Owner returns the owner of a tile that has had an entry. If the slab or huge block
// has gone, it may be 0, or another's.
func (m *Map) Owner(a mem.Addr) mem.Addr { return m.leafOf(a).owners[slot(a)] }

// Sample gives a key to the run or huge block at a, and keeps it out of the
// caches, so that freeing it takes the slow path.
func (m *Map) Sample(a mem.Addr, key Key) { m.Set(a, m.Lookup(a)|sampledBit, key, m.Owner(a)) }

// cover makes room for the entries of size bytes at a.
func (m *Map) cover(a mem.Addr, size int) error {
	last := uint64(a.Add(size-1)) >> LeafShift
	if last >= RootLeaves {
		return errHighAddress
	}
	for top := uint64(a) >> LeafShift; top <= last; top++ {
		if m.Root[top].Load() == nil {
			l, err := m.newLeaf()
			if err != nil {
				return err
			}
			m.install(mem.Addr(top<<LeafShift), l)
		}
	}
	return nil
}

func (m *Map) newLeaf() (*leaf, error) {
	if l := m.spare.Take(); l != nil {
		return l, nil
	}
	return osmem.New[leaf](m.sys)
}

// install makes sure that a has a leaf. It uses l if there is none, and otherwise keeps or unmaps that.
func (m *Map) install(a mem.Addr, l *leaf) {
	top := int64(uint64(a) >> LeafShift)
	m.fromStart.RaiseTo(top + 1)
	m.fromEnd.RaiseTo(RootLeaves - top)
	if !m.Root[top].Publish(l) && !m.spare.Publish(l) {
		_ = osmem.Delete(m.sys, l) // if this fails, Mapped goes on counting it
	}
}

func (m *Map) leaves(yield func(*leaf) bool) {
	for top := RootLeaves - m.fromEnd.Load(); top < m.fromStart.Load(); top++ {
		if l := m.Root[top].Load(); l != nil && !yield(l) {
			return
		}
	}
	if l := m.spare.Load(); l != nil {
		yield(l)
	}
}

func (m *Map) close() (err error) {
	if m.Root == nil {
		return nil
	}
	for l := range m.leaves {
		err = errors.Join(err, osmem.Delete(m.sys, l))
	}
	return errors.Join(err, osmem.Delete(m.sys, m.Root))
}
