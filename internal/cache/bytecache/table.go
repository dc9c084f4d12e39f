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
//	bits  0 to 47   the entry's address
//	bits 48 to 61   its history
//	bit  62         wanted: it has been hit since the hand last passed
//	bit  63         fresh: it was written lately, and has not been read since
//
// Readers change only the last two, by CAS. A writer may overwrite what they have done.
type slot uint64

const (
	addressBits      = 48
	wanted      slot = 1 << (addressBits + eviction.Bits)
	fresh            = wanted << 1
	addressMask slot = 1<<addressBits - 1
)

func (s slot) entry() entry { return entry(s & addressMask) }
func (s slot) history() eviction.History {
	return eviction.History(s &^ (wanted | fresh) >> addressBits)
}

func (s slot) withEntry(e entry) slot { return s&^addressMask | slot(e) }
func (s slot) withHistory(h eviction.History) slot {
	return s&(addressMask|wanted|fresh) | slot(h)<<addressBits
}

const bucketSlots = 7

// bucket is one cache line. A key goes in the first bucket with room, from its home on,
// and stays in that slot for the table's life.
//
// A key is present exactly while its slot refers to it. Its tag, and the counts on the
// way to it, are set before that and cleared after.
type bucket struct {
	control atom.Word
	slots   [bucketSlots]atom.Word
}

// control has a tag for each slot, which is 0 for an empty one. Its top byte counts the
// keys that have passed the bucket by; at 255 it sticks.
type control uint64

const (
	onePassed control = 1 << (8 * bucketSlots)
	eachTag           = (onePassed - 1) / 0xff
)

// matches has the top bit of a byte set for some slots.
type matches uint64

// match returns the slots that have a tag. After the first, it may add some that do not.
func (c control) match(tag uint8) matches {
	x := c ^ eachTag*control(tag)
	return matches((x - eachTag) &^ x & (eachTag << 7))
}

func (c control) tag(i int) uint8 { return uint8(c >> (8 * i)) }
func (c control) passed() uint8   { return uint8(c / onePassed) }

func (m matches) first() int    { return bits.TrailingZeros64(uint64(m)) / 8 }
func (m matches) rest() matches { return m & (m - 1) }

// slot returns slot i without a check of bounds.
func (b *bucket) slot(i int) *atom.Word {
	return (*atom.Word)(unsafe.Add(unsafe.Pointer(&b.slots), i*8))
}

// notes is the writers' record for a bucket.
type notes struct {
	ghosts [bucketSlots]ghost // of keys whose home it is
	due    second             // by which to look for expired entries in it
}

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
func (t table) room() int { return t.buckets() * 25 / 4 }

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
		if c.passed() == 0 {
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
		if c.passed() != 0xff {
			b.control.Release(uint64(c + onePassed))
		}
	}
}

// remove empties the slot of a key with this hash.
func (t table) remove(h hash, p place) {
	b := t.bucket(p.bucket)
	b.slot(p.index).Store(0)
	b.control.Release(b.control.Load() &^ (0xff << (8 * p.index)))
	for i := t.home(h.position()); i != p.bucket; i = t.after(i) {
		word := &t.bucket(i).control
		if c := control(word.Load()); c.passed() != 0xff {
			word.Release(uint64(c - onePassed))
		}
	}
}

// slots iterates over those that are in use.
func (t table) slots(yield func(place, slot) bool) {
	for i := range t.buckets() {
		for j := range bucketSlots {
			if s := slot(t.bucket(i).slot(j).Load()); s != 0 && !yield(place{i, j}, s) {
				return
			}
		}
	}
}
