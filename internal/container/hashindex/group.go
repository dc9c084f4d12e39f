package hashindex

import (
	"math/bits"
	"runtime"
	"sync/atomic"
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/mem"
)

const (
	// GroupSlots is the number of slots in a group.
	GroupSlots = 8
	// groupLoad is the number of slots per group that may be used, on average.
	// The rest stay empty, so that every probe ends.
	groupLoad = 7
)

// A Group is the unit of probing: eight slots, and a tag for each, which one
// word's arithmetic compares all at once.
//
// A Group never has both an empty and a deleted slot. A probe stops at the first
// group with an empty one, so only a group without needs to remember deletions.
type Group[S any] struct {
	Tags  Tags
	Slots [GroupSlots]S
}

// GroupAt returns group g of the table at base.
func GroupAt[S any](base mem.Addr, g uint) *Group[S] {
	// Not mem.At: a generic call in another costs two instructions, even when both are inlined.
	return (*Group[S])((base + mem.Addr(uintptr(g)*unsafe.Sizeof(Group[S]{}))).Pointer())
}

// Touch starts loading the cache line of a key in a group of groupSize bytes.
// Which slot a lookup needs depends on the tags, so the two loads would miss the
// cache one after the other; touching a small group's lines overlaps them.
//
// Go has no prefetch, but never drops an atomic load. Only on amd64 is that a
// plain load, which holds up no others.
func Touch[K any](key *K, groupSize uintptr) {
	if runtime.GOARCH == "amd64" && groupSize <= 3*mem.CacheLine && unsafe.Sizeof(*key) >= 4 && unsafe.Alignof(*key) >= 4 {
		atomic.LoadUint32((*uint32)(unsafe.Pointer(key)))
	}
}

// A Tag is the state of a slot: empty, deleted, or, with the top bit set, full.
// The other bits of a full slot's tag come from its key's hash.
type Tag uint8

const (
	tagEmpty   Tag = 0x00
	tagDeleted Tag = 0x40
	tagFull    Tag = 0x80
)

// Tags holds the tag of slot i in bits 8i to 8i+7.
type Tags uint64

const (
	lowBits  = 0x0101010101010101
	highBits = 0x8080808080808080
)

// Matching returns the slots that may have the full tag t. It can include other
// full slots, and no slot that is not full.
func (w Tags) Matching(t Tag) SlotSet {
	diff := uint64(w) ^ lowBits*uint64(t)
	return SlotSet((diff - lowBits) &^ diff & highBits)
}

// Empty returns the slots that are neither full nor deleted.
func (w Tags) Empty() SlotSet { return SlotSet(^(w | w<<1) & highBits) }

func (w Tags) full() SlotSet    { return SlotSet(w & highBits) }
func (w Tags) vacant() SlotSet  { return SlotSet(^w & highBits) }
func (w Tags) deleted() SlotSet { return SlotSet(w << 1 &^ w & highBits) }

func (w Tags) isFull(slot uint) bool { return Tag(w>>(slot*8&63))&tagFull != 0 }

// turned returns the tags rotated left by a number of bits.
func (w Tags) turned(by int) Tags { return Tags(bits.RotateLeft64(uint64(w), by)) }

func (w *Tags) set(slot uint, t Tag) {
	shift := slot * 8 & 63
	*w = *w&^(0xff<<shift) | Tags(t)<<shift
}

// A SlotSet has bit 8i+7 set for each slot i in it.
type SlotSet uint64

// First returns the lowest slot.
func (s SlotSet) First() uint { return uint(bits.TrailingZeros64(uint64(s))) / 8 % GroupSlots }

// Rest returns all but that one.
func (s SlotSet) Rest() SlotSet { return s & (s - 1) }

func (s SlotSet) count() int { return bits.OnesCount64(uint64(s)) }

// A Probe is a position on the path that a hash takes through a table. Its
// steps are 1, 2, 3 and so on, which reach every one of 2^n groups.
type Probe struct{ Group, step, mask uint }

// Next returns the position after p.
func (p Probe) Next() Probe {
	p.step++
	p.Group = (p.Group + p.step) & p.mask
	return p
}
