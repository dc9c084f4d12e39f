package container

import (
	"iter"
	"unsafe"

	"github.com/quarry-alloc/quarry"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/misuse/guard"
)

// index is the hash table under [Map] and [BytesMap], with slots of type S. It
// knows nothing of keys: each map probes it with its own comparison.
//
// It is a set of Swiss tables (see group) joined by extendible hashing. The top
// depth bits of a hash pick an entry of the directory, which names a table. A
// lone table doubles until it has most groups. From then on a table that
// fills up splits in two by the next bit of the hash, so an insert rehashes one
// table at most, however large the map is. Only compaction merges them.
//
//	len(dir) = 1<<depth, or 0 before the first insert
//	every table has mask+1 groups, which is most if depth > 0
//	a table's room + full slots + deleted slots = (mask+1) * groupLoad
type index[S any] struct {
	guard guard.Guard
	directory
	mask    uint
	most    uint // groups in a table: a power of two up to maxGroups
	len     int
	alloc   quarry.Allocator
	keys    keyOps[S]
	root    [1]table
	cursors cursors[cursor[S]]
	pass    compaction
}

const maxGroups = 128

// denseGroups returns a number of groups that keeps a table within the 8 KiB for which a heap
// uses huge pages, unless that would make the directory too long. A lookup that goes on to
// another block has two misses in a row, and gains most from cheaper ones.
func denseGroups[S any]() uint {
	for groups := uint(maxGroups); groups >= maxGroups/4; groups /= 2 {
		if uintptr(groups)*unsafe.Sizeof(group[S]{}) <= 8<<10 {
			return groups
		}
	}
	return maxGroups
}

// directory leads from hashes to tables. Its methods need it to have one.
type directory struct {
	dir   []table // root, or a block of its own
	depth uint8
	shift uint8 // for tableFor
}

const entryBits = 2 + uint8(unsafe.Sizeof(table{})/8)

// This compiles only if an entry has 1<<entryBits bytes.
const _ = (1<<entryBits - unsafe.Sizeof(table{})) + (unsafe.Sizeof(table{}) - 1<<entryBits)

// set makes dir, which has 1<<depth entries, the directory.
func (d *directory) set(dir []table, depth uint8) { *d = directory{dir, depth, 64 - entryBits - depth} }

// entry returns h's position. It shifts twice because depth may be 0, and a shift that can
// reach 64 costs a comparison.
func (d *directory) entry(h hash) int { return int(h >> 1 >> (^d.depth & 63)) }

// at is &d.dir[i] with no check.
func (d *directory) at(i int) *table {
	return (*table)(unsafe.Add(unsafe.Pointer(unsafe.SliceData(d.dir)), uintptr(i)*unsafe.Sizeof(table{})))
}

// tableFor returns the groups of the table for h. Every lookup waits for this, so it goes from
// the hash to the entry's offset in one shift.
func (d *directory) tableFor(h hash) mem.Addr {
	offset := uintptr(h>>(d.shift&63)) &^ (1<<entryBits - 1)
	return (*table)(unsafe.Add(unsafe.Pointer(unsafe.SliceData(d.dir)), offset)).groups
}

// head returns the position of the first entry of the table for h.
func (d *directory) head(h hash) int {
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

// keyOps is what an index asks of its map when it moves slots.
type keyOps[S any] interface {
	hashSlot(s *S) hash
	// bookmark returns a function that finds the slot with s's key, wherever
	// that is by then, or nil if the key has been deleted.
	bookmark(s *S) func() *S
}

// start readies the index for its first table. Until then its map may have been moved.
func (x *index[S]) start(keys keyOps[S]) {
	if x.dir == nil && x.keys != keys {
		x.keys = keys
		x.cursors.forget()
	}
}

func (x *index[S]) settleGuard() { x.guard.Settle(x.alloc, x.dir != nil) }

// take returns a slot for a new key with hash h, which the caller must fill in. It
// returns nil if the table for h has no room.
func (x *index[S]) take(h hash) *S {
	t := x.at(x.head(h))
	g, i := x.vacancy(t.groups, h)
	if g.tags.empty() != 0 { // otherwise the slot is a deleted one
		if t.room == 0 {
			return nil
		}
		t.room--
	}
	g.tags.set(i, h.tag())
	x.len++
	return &g.slots[i]
}

// add is take, but makes room if it must.
func (x *index[S]) add(h hash) (*S, error) {
	for {
		if x.dir != nil {
			if s := x.take(h); s != nil {
				return s, nil
			}
		}
		if err := x.makeRoom(h); err != nil {
			return nil, err
		}
	}
}

// vacancy returns the first slot on h's path that is not full.
func (x *index[S]) vacancy(groups mem.Addr, h hash) (*group[S], uint) {
	for p := h.probe(x.mask); ; p = p.next() {
		g := groupAt[S](groups, p.group)
		if vacant := g.tags.vacant(); vacant != 0 {
			return g, vacant.first()
		}
	}
}

// remove vacates s, a slot of g, whose key has hash h.
func (x *index[S]) remove(h hash, g *group[S], s *S) {
	var i uint
	if size := unsafe.Sizeof(*s); size > 0 { // otherwise there is one key, in slot 0
		i = uint(uintptr(mem.AddrOf(s)-mem.AddrOf(&g.slots)) / size)
	}
	x.len--
	if g.tags.empty() == 0 {
		g.tags.set(i, tagDeleted)
		return
	}
	g.tags.set(i, tagEmpty)
	x.dir[x.head(h)].room++
}

// tables iterates over the first entry of each table.
func (x *index[S]) tables() iter.Seq[*table] {
	return func(yield func(*table) bool) {
		for i := 0; i < len(x.dir); i += 1 << x.dir[i].span {
			if !yield(&x.dir[i]) {
				return
			}
		}
	}
}

// slots iterates over the full slots of one table.
func (x *index[S]) slots(groups mem.Addr) iter.Seq[*S] {
	return func(yield func(*S) bool) {
		for n := range x.mask + 1 {
			g := groupAt[S](groups, n)
			for full := g.tags.full(); full != 0; full = full.rest() {
				if !yield(&g.slots[full.first()]) {
					return
				}
			}
		}
	}
}

// clear vacates every slot, passing each full one to discard unless that is nil.
func (x *index[S]) clear(discard func(*S)) {
	if x.guard.Write(); x.dir == nil {
		return
	}
	x.stopWalks()
	if discard != nil {
		for t := range x.tables() {
			x.discardAll(t.groups, discard)
		}
	}
	x.guard.Begin()
	defer x.guard.End()
	for t := range x.tables() {
		x.wipe(t.groups)
		t.room = x.load()
	}
	x.len = 0
}

// discardAll removes each slot before discarding it, so that if discard panics,
// none is discarded again.
func (x *index[S]) discardAll(groups mem.Addr, discard func(*S)) {
	for n := range x.mask + 1 {
		g := groupAt[S](groups, n)
		for full := g.tags.full(); full != 0; full = full.rest() {
			g.tags.set(full.first(), tagDeleted)
			x.len--
			discard(&g.slots[full.first()])
		}
	}
}

// wipe marks every slot of a table empty.
func (x *index[S]) wipe(groups mem.Addr) {
	for n := range x.mask + 1 {
		groupAt[S](groups, n).tags = 0
	}
}

// load returns the room in an empty table.
func (x *index[S]) load() uint16 { return uint16(x.mask+1) * groupLoad }

// free is clear, and gives back the tables and the directory.
func (x *index[S]) free(discard func(*S)) {
	gone := x.guard.Gone()
	if x.dir == nil {
		return
	}
	if !gone && discard != nil {
		x.clear(discard)
	}
	x.guard.Seize()
	defer x.settleGuard()
	x.stopWalks()
	if !gone {
		for t := range x.tables() {
			freeAt(x.alloc, t.groups)
		}
		x.freeDir()
	}
	x.directory, x.mask, x.len, x.pass = directory{}, 0, 0, compaction{}
}

func (x *index[S]) freeDir() {
	if x.depth > 0 {
		freeAt(x.alloc, mem.AddrOf(&x.dir[0]))
	}
}
