package container

import (
	"math/bits"
	"runtime"
	"sync/atomic"
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

const (
	groupSlots = 8
	// groupLoad is the number of slots per group that may be used, on average.
	// The rest stay empty, so that every probe ends.
	groupLoad = 7
)

// A group is the unit of probing: eight slots, and a tag for each, which one
// word's arithmetic compares all at once.
//
// A group never has both an empty and a deleted slot. A probe stops at the first
// group with an empty one, so only a group without needs to remember deletions.
type group[S any] struct {
	tags  tags
	slots [groupSlots]S
}

// groupAt returns group g of the table at base.
func groupAt[S any](base mem.Addr, g uint) *group[S] {
	// Not mem.At: a generic call in another costs two instructions, even when both are inlined.
	return (*group[S])((base + mem.Addr(uintptr(g)*unsafe.Sizeof(group[S]{}))).Pointer())
}

// touch starts loading the cache line of a key in a group of groupSize bytes.
// Which slot a lookup needs depends on the tags, so the two loads would miss the
// cache one after the other; touching a small group's lines overlaps them.
//
// Go has no prefetch, but never drops an atomic load. Only on amd64 is that a
// plain load, which holds up no others.
func touch[K any](key *K, groupSize uintptr) {
	if runtime.GOARCH == "amd64" && groupSize <= 3*mem.CacheLine && unsafe.Sizeof(*key) >= 4 && unsafe.Alignof(*key) >= 4 {
		atomic.LoadUint32((*uint32)(unsafe.Pointer(key)))
	}
}

// A tag is the state of a slot: empty, deleted, or, with the top bit set, full.
// The other bits of a full slot's tag come from its key's hash.
type tag uint8

const (
	tagEmpty   tag = 0x00
	tagDeleted tag = 0x40
	tagFull    tag = 0x80
)

// tags holds the tag of slot i in bits 8i to 8i+7.
type tags uint64

const (
	lowBits  = 0x0101010101010101
	highBits = 0x8080808080808080
)

// matching returns the slots that may have the full tag t. It can include other
// full slots, and no slot that is not full.
func (w tags) matching(t tag) slotSet {
	diff := uint64(w) ^ lowBits*uint64(t)
	return slotSet((diff - lowBits) &^ diff & highBits)
}

func (w tags) full() slotSet    { return slotSet(w & highBits) }
func (w tags) vacant() slotSet  { return slotSet(^w & highBits) }
func (w tags) empty() slotSet   { return slotSet(^(w | w<<1) & highBits) }
func (w tags) deleted() slotSet { return slotSet(w << 1 &^ w & highBits) }

func (w tags) isFull(slot uint) bool { return tag(w>>(slot*8&63))&tagFull != 0 }

// turned returns the tags rotated left by a number of bits.
func (w tags) turned(by int) tags { return tags(bits.RotateLeft64(uint64(w), by)) }

func (w *tags) set(slot uint, t tag) {
	shift := slot * 8 & 63
	*w = *w&^(0xff<<shift) | tags(t)<<shift
}

// A slotSet has bit 8i+7 set for each slot i in it.
type slotSet uint64

func (s slotSet) first() uint   { return uint(bits.TrailingZeros64(uint64(s))) / 8 % groupSlots }
func (s slotSet) rest() slotSet { return s & (s - 1) }
func (s slotSet) count() int    { return bits.OnesCount64(uint64(s)) }

// A probe is a position on the path that a hash takes through a table. Its
// steps are 1, 2, 3 and so on, which reach every one of 2^n groups.
type probe struct{ group, step, mask uint }

func (p probe) next() probe {
	p.step++
	p.group = (p.group + p.step) & p.mask
	return p
}
