package bytecache

import (
	"math/bits"
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/cache/eviction"
)

// slot refers to an entry, or is 0.
//
//	bit   0         lapsed: a reader has found it expired
//	bit   1         owed: the Save that is under way has yet to write it
//	bit   2         again: it is wanted, and has been hit more than once
//	bits  3 to 47   the entry's address
//	bits 48 to 61   its history
//	bit  62         wanted: it has been hit since the hand last passed
//	bit  63         fresh: it was written lately, and has not been read since
//
// Readers change only lapsed, again and the last two, by CAS. A writer may overwrite what they have done.
type slot uint64

const (
	lapsed      slot = 1
	owed        slot = 2
	again       slot = 4
	addressBits      = 48
	wanted      slot = 1 << (addressBits + eviction.Bits)
	fresh            = wanted << 1
	addressMask slot = 1<<addressBits - 8
)

func (s slot) entry() entry { return entry(s & addressMask) }
func (s slot) history() eviction.History {
	return eviction.History(s &^ (wanted | fresh) >> addressBits)
}

func (s slot) withEntry(e entry) slot { return s&^addressMask | slot(e) }
func (s slot) withHistory(h eviction.History) slot {
	return s&^(wanted-1<<addressBits) | slot(h)<<addressBits
}

const bucketSlots = 7

// bucket is one cache line. A key goes in the first bucket with room, from its home on,
// and stays in that slot for the table's life.
//
// A key is present exactly while its slot refers to it. Its tag, and its lane on the
// way to it, are set before that and cleared after.
type bucket struct {
	control atom.Word
	slots   [bucketSlots]atom.Word
}

// control has a tag for each slot, which is 0 for an empty one. Its top byte has a bit for each of
// eight lanes, which is set while any key of that lane has passed the bucket by. Keys never move
// back, so once a table has turned over most buckets have been passed by some, but few in a given lane.
type control uint64

const (
	firstLane control = 1 << (8 * bucketSlots)
	eachTag           = (firstLane - 1) / 0xff
)

// matches has the top bit of a byte set for some slots.
type matches uint64

// match returns the slots that have a tag. After the first, it may add some that do not.
func (c control) match(tag uint8) matches {
	x := c ^ eachTag*control(tag)
	return matches((x - eachTag) &^ x & (eachTag << 7))
}

func (c control) tag(i int) uint8 { return uint8(c >> (8 * i)) }

// passedBy reports whether a key with this hash may lie further on.
func (c control) passedBy(h hash) bool { return c&(firstLane<<h.lane()) != 0 }

// occupied returns exactly the slots that have a tag.
func (c control) occupied() matches {
	const low = eachTag * 0x7f
	return matches((c&low + low | c) & (eachTag << 7))
}

func (m matches) first() int    { return bits.TrailingZeros64(uint64(m)) / 8 }
func (m matches) count() int    { return bits.OnesCount64(uint64(m)) }
func (m matches) rest() matches { return m & (m - 1) }

// slot returns slot i without a check of bounds.
func (b *bucket) slot(i int) *atom.Word {
	return (*atom.Word)(unsafe.Add(unsafe.Pointer(&b.slots), i*8))
}

// words returns the slots for plain reads, by a caller that holds the lock and takes what readers do to
// them as only advice.
func (b *bucket) words() *[bucketSlots]uint64 {
	return (*[bucketSlots]uint64)(unsafe.Pointer(&b.slots))
}

// notes is the writers' record for a bucket.
type notes struct {
	ghosts [bucketGhosts]ghost // of keys whose home it is
	passed laneCounts
	due    moment // by which to look for expired entries in it
}

const bucketGhosts = 6

// laneCounts has four bits for each lane: how many keys have passed the bucket by. At 15 it sticks.
type laneCounts uint32

const stuck = 15

func (c laneCounts) of(lane uint) int { return int(c >> (4 * lane) % 16) }

// table packs the address of a block with the number of buckets in it, or is 0 for none.
// The buckets are followed by their notes, and the block ends with its shard's number.
type table uint64

const (
	tableAlign  = mem.CacheLine
	bucketBits  = 22
	bucketBytes = int(unsafe.Sizeof(bucket{}) + unsafe.Sizeof(notes{}))
	trailerSize = 4
)

func tableAt(a mem.Addr, buckets int) table { return table(a/tableAlign)<<bucketBits | table(buckets) }
func tableSize(buckets int) int             { return buckets*bucketBytes + trailerSize }

func trailerOf(a mem.Addr, blockSize int) *uint32 {
	return mem.At[uint32](a.Add(blockSize - trailerSize))
}

func (t table) addr() mem.Addr { return mem.Addr(t>>bucketBits) * tableAlign }
func (t table) buckets() int   { return int(t % (1 << bucketBits)) }

// room returns the most entries that t may hold.
func (t table) room() int { return (t.buckets()*23 + 3) / 4 }

func (t table) home(p position) int { return int(uint64(p) * uint64(t.buckets()) >> positionBits) }

func (t table) after(i int) int {
	if i++; i == t.buckets() {
		return 0
	}
	return i
}

func (t table) bucketAddr(i int) mem.Addr { return t.addr().Add(i * mem.CacheLine) }
func (t table) notesAddr(i int) mem.Addr {
	return t.bucketAddr(t.buckets()).Add(i * int(unsafe.Sizeof(notes{})))
}

func (t table) bucket(i int) *bucket { return mem.At[bucket](t.bucketAddr(i)) }
func (t table) notes(i int) *notes   { return mem.At[notes](t.notesAddr(i)) }

// place is where a slot lies in its table.
type place struct{ bucket, index int }

func (t table) at(p place) *atom.Word { return t.bucket(p.bucket).slot(p.index) }

// prefetch starts to load what a write of a key with this hash will need. t may be out of date.
func (t table) prefetch(h hash) {
	home := t.home(h.position())
	mem.Prefetch(t.bucketAddr(home), 2*mem.CacheLine)
	mem.Prefetch(t.notesAddr(home), 1)
}

// The rest is for a caller that holds the shard's lock.

// find returns the first slot, among those where a key with this hash could be, whose
// entry is the one sought.
func (t table) find(h hash, sought func(entry) bool) (place, bool) {
	for i, left := t.home(h.position()), t.buckets(); left > 0; i, left = t.after(i), left-1 {
		b := t.bucket(i)
		c := control(b.control.Load())
		for m := c.match(h.tag()); m != 0; m = m.rest() {
			if e := slot(b.slot(m.first()).Load()).entry(); e != 0 && sought(e) {
				return place{i, m.first()}, true
			}
		}
		if !c.passedBy(h) {
			break
		}
	}
	return place{}, false
}

func (t table) findKey(h hash, key string) (place, bool) {
	return t.find(h, func(e entry) bool { return e.key() == key })
}

// insert adds a key that is absent to a table with room.
func (t table) insert(h hash, s slot) place {
	for i := t.home(h.position()); ; i = t.after(i) {
		b := t.bucket(i)
		c := control(b.control.Load())
		if empty := c.match(0); empty != 0 {
			b.control.Release(uint64(c | control(h.tag())<<(8*empty.first())))
			b.slot(empty.first()).Release(uint64(s))
			return place{i, empty.first()}
		}
		if passed := &t.notes(i).passed; passed.of(h.lane()) != stuck {
			*passed += 1 << (4 * h.lane())
			b.control.Release(uint64(c | firstLane<<h.lane()))
		}
	}
}

// remove empties the slot of a key with this hash.
func (t table) remove(h hash, p place) {
	b := t.bucket(p.bucket)
	b.slot(p.index).Store(0)
	b.control.Release(b.control.Load() &^ (0xff << (8 * p.index)))
	for i := t.home(h.position()); i != p.bucket; i = t.after(i) {
		if passed := &t.notes(i).passed; passed.of(h.lane()) != stuck {
			if *passed -= 1 << (4 * h.lane()); passed.of(h.lane()) == 0 {
				word := &t.bucket(i).control
				word.Release(word.Load() &^ uint64(firstLane<<h.lane()))
			}
		}
	}
}

// slots iterates over those that are in use.
func (t table) slots(yield func(place, slot) bool) {
	for i := range t.buckets() {
		b := t.bucket(i)
		for m := control(b.control.Load()).occupied(); m != 0; m = m.rest() {
			if !yield(place{i, m.first()}, slot(b.slot(m.first()).Load())) {
				return
			}
		}
	}
}
