package hashindex

import (
	"fmt"
	"math/bits"
	"unsafe"

	"github.com/quarry-alloc/quarry/api"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/container/storage"
)

// makeRoom rebuilds the table for h, which has no room left.
func (x *Index[S]) makeRoom(h Hash) error {
	x.Guard.Seize()
	defer x.settleGuard()
	if x.dir == nil {
		return x.replaceLone(1)
	}
	head := x.head(h)
	deleted := 0
	for n := range x.Mask + 1 {
		deleted += GroupAt[S](x.dir[head].groups, n).Tags.deleted().count()
	}
	// Reclaiming deleted slots costs a rehash, so it must win enough of them,
	// unless there is no memory to grow with.
	if deleted <= int(x.load())/8 {
		if err := x.enlarge(h); err == nil || deleted == 0 {
			return err
		}
	}
	x.dir[head].room, _ = x.rehash(x.dir[head].groups, 0, 0)
	return nil
}

// enlarge doubles or splits the table for h.
func (x *Index[S]) enlarge(h Hash) error {
	if x.Mask+1 < x.MostGroups {
		return x.replaceLone(2 * (x.Mask + 1))
	}
	sibling, err := x.newTable(x.MostGroups)
	if err != nil {
		return err
	}
	if x.dir[x.head(h)].span == 0 {
		dir, err := x.newDir(x.depth + 1)
		if err != nil {
			storage.Free(x.Alloc, sibling)
			return err
		}
		x.deepen(dir)
	}
	x.split(x.head(h), sibling)
	return nil
}

// newTable returns the memory for a table, not yet wiped.
func (x *Index[S]) newTable(groups uint) (mem.Addr, error) {
	size := unsafe.Sizeof(Group[S]{})
	if err := storage.CheckCount(0, int(groups), size); err != nil {
		return 0, err
	}
	block, err := x.Alloc.Alloc(int(groups)*int(size), 0)
	return mem.Start(block), err
}

// newDir returns the memory for a directory, not yet filled in.
func (x *Index[S]) newDir(depth uint8) ([]table, error) {
	const deepest = bits.UintSize/4 + 16 // far more tables than memory can hold
	if depth > deepest {
		return nil, fmt.Errorf("%w: a map cannot have 2^%d tables", api.ErrOutOfMemory, depth)
	}
	block, err := x.Alloc.Alloc(int(unsafe.Sizeof(table{}))<<depth, 0)
	if err != nil {
		return nil, err
	}
	return unsafe.Slice((*table)(unsafe.Pointer(&block[0])), 1<<depth), nil
}

// replaceLone replaces the lone table, if there is one, with one of another size.
func (x *Index[S]) replaceLone(groups uint) error {
	fresh, err := x.newTable(groups)
	if err != nil {
		return err
	}
	before := Index[S]{Mask: x.Mask}
	old := x.root[0].groups
	if x.dir != nil {
		x.detach(old)
	}
	x.Mask = groups - 1
	x.wipe(fresh)
	if x.dir != nil {
		for s := range before.slots(old) {
			x.place(fresh, x.keys.HashSlot(s), s)
		}
		storage.Free(x.Alloc, old)
	}
	x.root[0] = table{groups: fresh, room: x.load() - uint16(x.Len)}
	x.set(x.root[:], 0)
	return nil
}

// deepen moves to a longer directory, in which each table has more entries.
func (x *Index[S]) deepen(dir []table) {
	depth := uint8(bits.TrailingZeros(uint(len(dir))))
	extra := depth - x.depth
	for i := range dir {
		dir[i] = x.dir[i>>extra]
		dir[i].span += extra
	}
	x.freeDir()
	x.set(dir, depth)
}

// split gives the upper half of the entries of the table at head to sibling.
func (x *Index[S]) split(head int, sibling mem.Addr) {
	low := x.dir[head]
	low.span--
	high := table{groups: sibling, span: low.span}
	x.wipe(sibling)
	low.room, high.room = x.rehash(low.groups, sibling, 1<<(64-x.depth+low.span))
	for i, half := 0, 1<<low.span; i < half; i++ {
		x.dir[head+i], x.dir[head+half+i] = low, high
	}
}

// Grow sizes the index for n more keys.
func (x *Index[S]) Grow(keys Keys[S], n int) error {
	if err := storage.CheckCount(x.Len, n, unsafe.Sizeof(*new(S))); err != nil || n == 0 {
		return err
	}
	x.Start(keys)
	return x.reserve(x.Len + n)
}

// reserve sizes the index for total keys. It takes all the memory before it
// splits any table, so that a refusal leaves little of it behind.
func (x *Index[S]) reserve(total int) error {
	// Tables fill unevenly. At this mean, about one in 10,000 of the largest overflows.
	perTable := x.MostGroups * groupLoad * 7 / 8
	x.Guard.Seize()
	defer x.settleGuard()
	if uint(total) <= x.MostGroups*groupLoad {
		groups := uint(1) << bits.Len(uint(total-1)/groupLoad)
		if x.dir == nil || groups > x.Mask+1 {
			return x.replaceLone(groups)
		}
		return nil
	}
	if x.Mask+1 < x.MostGroups {
		if err := x.replaceLone(x.MostGroups); err != nil {
			return err
		}
	}
	depth := uint8(bits.Len(uint(total-1) / perTable))
	var dir []table
	if depth > x.depth {
		var err error
		if dir, err = x.newDir(depth); err != nil {
			return err
		}
	}
	spares, err := x.sparesFor(depth)
	if dir != nil {
		if err != nil {
			storage.Free(x.Alloc, mem.AddrOf(&dir[0]))
		} else {
			x.deepen(dir)
		}
	}
	for head := 0; spares != 0; {
		if x.depth-x.dir[head].span < depth {
			x.split(head, spares.pop())
		} else {
			head += 1 << x.dir[head].span
		}
	}
	return err
}

// sparesFor allocates the tables that splitting all others to depth will need,
// or none.
func (x *Index[S]) sparesFor(depth uint8) (spareTables, error) {
	need := 0
	for t := range x.tables() {
		if own := x.depth - t.span; own < depth {
			need += 1<<(depth-own) - 1
		}
	}
	// An absurd total must fail at once, and not after eating all memory a table
	// at a time. So ask for a very large one in a single piece first.
	const veryLarge = 1 << 30
	if size := unsafe.Sizeof(Group[S]{}) * uintptr(x.MostGroups); size > 0 && uintptr(need) > veryLarge/size {
		if err := storage.CheckCount(0, need, size); err != nil {
			return 0, err
		}
		block, err := x.Alloc.Alloc(need*int(size), 0)
		if err != nil {
			return 0, err
		}
		x.Alloc.Free(block)
	}
	var spares spareTables
	for range need {
		groups, err := x.newTable(x.MostGroups)
		if err != nil {
			for spares != 0 {
				storage.Free(x.Alloc, spares.pop())
			}
			return 0, err
		}
		spares.push(groups)
	}
	return spares, nil
}

// spareTables is a stack of unused tables, linked through their first words.
type spareTables mem.Addr

func (s *spareTables) push(groups mem.Addr) {
	*mem.At[spareTables](groups), *s = *s, spareTables(groups)
}

func (s *spareTables) pop() mem.Addr {
	groups := mem.Addr(*s)
	*s = *mem.At[spareTables](groups)
	return groups
}
