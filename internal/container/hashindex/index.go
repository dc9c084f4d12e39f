// Package hashindex is the hash table under the containers Map, StringMap and BytesMap, and the
// hashes of their keys.
package hashindex

import (
	"iter"
	"unsafe"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/container/storage"
	"github.com/quarry-alloc/quarry/internal/misuse/guard"
)

// Index is a hash table with slots of type S. It knows nothing of keys: each map probes it
// with its own comparison. The map sets Alloc and MostGroups, and only reads Mask and Len.
//
// It is a set of Swiss tables (see [Group]) joined by extendible hashing. The top
// depth bits of a hash pick an entry of the directory, which names a table. A
// lone table doubles until it has MostGroups. From then on a table that
// fills up splits in two by the next bit of the hash, so an insert rehashes one
// table at most, however large the map is. Only compaction merges them.
//
//	len(dir) = 1<<depth, or 0 before the first insert
//	every table has Mask+1 groups, which is MostGroups if depth > 0
//	a table's room + full slots + deleted slots = (Mask+1) * groupLoad
type Index[S any] struct {
	Guard guard.Guard
	directory
	Mask       uint
	MostGroups uint // groups in a table: a power of two up to MaxGroups
	Len        int
	Alloc      api.Allocator
	keys       Keys[S]
	root       [1]table
	Cursors    storage.Cursors[cursor[S]]
	pass       compaction
}

// MaxGroups is the most groups that any table has.
const MaxGroups = 128

// DenseGroups returns a number of groups that keeps a table within the 8 KiB for which a heap
// uses huge pages, unless that would make the directory too long. A lookup that goes on to
// another block has two misses in a row, and gains most from cheaper ones.
func DenseGroups[S any]() uint {
	for groups := uint(MaxGroups); groups >= MaxGroups/4; groups /= 2 {
		if uintptr(groups)*unsafe.Sizeof(Group[S]{}) <= 8<<10 {
			return groups
		}
	}
	return MaxGroups
}

// directory leads from hashes to tables. Its methods need it to have one.
type directory struct {
	dir   []table // root, or a block of its own
	depth uint8
	shift uint8 // for TableFor
}

const entryBits = 2 + uint8(unsafe.Sizeof(table{})/8)

// This compiles only if an entry has 1<<entryBits bytes.
const _ = (1<<entryBits - unsafe.Sizeof(table{})) + (unsafe.Sizeof(table{}) - 1<<entryBits)

// set makes dir, which has 1<<depth entries, the directory.
func (d *directory) set(dir []table, depth uint8) { *d = directory{dir, depth, 64 - entryBits - depth} }

// IsBare reports whether there is no table yet.
func (d *directory) IsBare() bool { return d.dir == nil }

// entry returns h's position. It shifts twice because depth may be 0, and a shift that can
// reach 64 costs a comparison.
func (d *directory) entry(h Hash) int { return int(h >> 1 >> (^d.depth & 63)) }

// at is &d.dir[i] with no check.
func (d *directory) at(i int) *table {
	return (*table)(unsafe.Add(unsafe.Pointer(unsafe.SliceData(d.dir)), uintptr(i)*unsafe.Sizeof(table{})))
}

// TableFor returns the groups of the table for h. Every lookup waits for this, so it goes from
// the hash to the entry's offset in one shift.
func (d *directory) TableFor(h Hash) mem.Addr {
	offset := uintptr(h>>(d.shift&63)) &^ (1<<entryBits - 1)
	return (*table)(unsafe.Add(unsafe.Pointer(unsafe.SliceData(d.dir)), offset)).groups
}

// head returns the position of the first entry of the table for h.
func (d *directory) head(h Hash) int {
	i := d.entry(h)
	return i &^ (1<<(d.at(i).span&63) - 1)
}

// table is an entry of the directory. A table owns an aligned run of 1<<span
// entries, which agree on all but room.
type table struct {
	groups mem.Addr
	room   uint16 // empty slots that may yet be filled; kept in the run's first entry
	span   uint8
}

// Keys is what an index asks of its map when it moves slots.
type Keys[S any] interface {
	HashSlot(s *S) Hash
	// Bookmark returns a function that finds the slot with s's key, wherever
	// that is by then, or nil if the key has been deleted.
	Bookmark(s *S) func() *S
}

// Start readies the index for its first table. Until then its map may have been moved.
func (x *Index[S]) Start(keys Keys[S]) {
	if x.dir == nil && x.keys != keys {
		x.keys = keys
		x.Cursors.Forget()
	}
}

func (x *Index[S]) settleGuard() { x.Guard.Settle(x.Alloc, x.dir != nil) }

// Take returns a slot for a new key with hash h, which the caller must fill in. It
// returns nil if the table for h has no room.
func (x *Index[S]) Take(h Hash) *S {
	t := x.at(x.head(h))
	g, i := x.vacancy(t.groups, h)
	if g.Tags.Empty() != 0 { // otherwise the slot is a deleted one
		if t.room == 0 {
			return nil
		}
		t.room--
	}
	g.Tags.set(i, h.Tag())
	x.Len++
	return &g.Slots[i]
}

// Add is Take, but makes room if it must.
func (x *Index[S]) Add(h Hash) (*S, error) {
	for {
		if x.dir != nil {
			if s := x.Take(h); s != nil {
				return s, nil
			}
		}
		if err := x.makeRoom(h); err != nil {
			return nil, err
		}
	}
}

// vacancy returns the first slot on h's path that is not full.
func (x *Index[S]) vacancy(groups mem.Addr, h Hash) (*Group[S], uint) {
	for p := h.Probe(x.Mask); ; p = p.Next() {
		g := GroupAt[S](groups, p.Group)
		if vacant := g.Tags.vacant(); vacant != 0 {
			return g, vacant.First()
		}
	}
}

// Remove vacates s, a slot of g, whose key has hash h.
func (x *Index[S]) Remove(h Hash, g *Group[S], s *S) {
	var i uint
	if size := unsafe.Sizeof(*s); size > 0 { // otherwise there is one key, in slot 0
		i = uint(uintptr(mem.AddrOf(s)-mem.AddrOf(&g.Slots)) / size)
	}
	x.Len--
	if g.Tags.Empty() == 0 {
		g.Tags.set(i, tagDeleted)
		return
	}
	g.Tags.set(i, tagEmpty)
	x.dir[x.head(h)].room++
}

// tables iterates over the first entry of each table.
func (x *Index[S]) tables() iter.Seq[*table] {
	return func(yield func(*table) bool) {
		for i := 0; i < len(x.dir); i += 1 << x.dir[i].span {
			if !yield(&x.dir[i]) {
				return
			}
		}
	}
}

// slots iterates over the full slots of one table.
func (x *Index[S]) slots(groups mem.Addr) iter.Seq[*S] {
	return func(yield func(*S) bool) {
		for n := range x.Mask + 1 {
			g := GroupAt[S](groups, n)
			for full := g.Tags.full(); full != 0; full = full.Rest() {
				if !yield(&g.Slots[full.First()]) {
					return
				}
			}
		}
	}
}

// Clear vacates every slot, passing each full one to discard unless that is nil.
func (x *Index[S]) Clear(discard func(*S)) {
	if x.Guard.Write(); x.dir == nil {
		return
	}
	x.stopWalks()
	// A map that was once large has many tables, and this looks at little but their entries.
	for i, load := 0, x.load(); i < len(x.dir); i++ {
		if x.dir[i].room != load {
			x.clearTable(i, discard)
		}
	}
	x.Len = 0
}

// clearTable clears the table at head. Any other entry of a table only gets a room that Clear will pass over.
func (x *Index[S]) clearTable(head int, discard func(*S)) {
	t := x.dir[head]
	if head&(1<<t.span-1) != 0 {
		x.dir[head].room = x.load()
		return
	}
	if discard != nil {
		x.discardAll(t.groups, discard)
	}
	x.Guard.Begin()
	defer x.Guard.End()
	x.wipe(t.groups)
	x.dir[head].room = x.load()
}

// discardAll removes each slot before discarding it, so that if discard panics,
// none is discarded again.
func (x *Index[S]) discardAll(groups mem.Addr, discard func(*S)) {
	for n := range x.Mask + 1 {
		g := GroupAt[S](groups, n)
		for full := g.Tags.full(); full != 0; full = full.Rest() {
			g.Tags.set(full.First(), tagDeleted)
			x.Len--
			discard(&g.Slots[full.First()])
		}
	}
}

// wipe marks every slot of a table empty.
func (x *Index[S]) wipe(groups mem.Addr) {
	for n := range x.Mask + 1 {
		GroupAt[S](groups, n).Tags = 0
	}
}

// load returns the room in an empty table.
func (x *Index[S]) load() uint16 { return uint16(x.Mask+1) * groupLoad }

// Free is Clear, and gives back the tables and the directory.
func (x *Index[S]) Free(discard func(*S)) {
	gone := x.Guard.Gone()
	if x.dir == nil {
		return
	}
	if !gone && discard != nil {
		x.Clear(discard)
	}
	x.Guard.Seize()
	defer x.settleGuard()
	x.stopWalks()
	if !gone {
		for t := range x.tables() {
			storage.Free(x.Alloc, t.groups)
		}
		x.freeDir()
	}
	x.directory, x.Mask, x.Len, x.pass = directory{}, 0, 0, compaction{}
}

func (x *Index[S]) freeDir() {
	if x.depth > 0 {
		storage.Free(x.Alloc, mem.AddrOf(&x.dir[0]))
	}
}
