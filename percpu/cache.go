package percpu

import (
	"math"
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/sizeclass"
	"github.com/quarry-alloc/quarry/slab"
)

// Cache is one P's free blocks. It lives in mapped memory, and all zeros is an
// empty cache.
//
// Its user is the goroutine that is pinned to the P. The bins belong to the
// user while it has entered, or to whoever has claimed the gate: see drain.go.
type Cache struct {
	busy atom.Flag
	gate atom.Word

	countdown int64 // bytes until the next sample; the user's, whatever the gate says

	// About the bytes that the bins have room for. At 0 the cache holds nothing, and
	// its next use takes the slow path.
	granted     atom.Count
	borrowed    int64    // from the table's shared budget
	unused      int64    // sweeps in a row since its last use; only they touch it
	nextClaimed mem.Addr // a list of caches; whoever's has claimed the gate
	coolCalls   int32    // calls that went around the cache; the user's
	_           [12 - slotSize]byte

	bins   [math.MaxUint8 + 1]Bin // one for every value of a class, so that indexing needs no check
	stacks stacks
	// A bin's slots are in few until it outgrows that, so that a cache of small bins touches
	// few pages. The odd lengths keep the bins' tops out of each other's cache sets.
	few  [mem.SlabClasses][fewSlots + mem.CacheLine/slotSize]mem.Addr
	many [binClasses][maxSlots + 3*mem.CacheLine/slotSize]mem.Addr
}

// Each bin has a cache line to itself.
const _ = -(unsafe.Offsetof(Cache{}.bins) % mem.CacheLine)

const slotSize = int(unsafe.Sizeof(mem.Addr(0)))

// Bin is a stack of free blocks of one class, in the slots from base up to top,
// with room up to end. A zero Bin is both empty and full.
type Bin struct {
	top, base, end mem.Addr
	size           int
	divisor        slab.Divisor
	lastMiss       miss
	_              [2]uint64
}

// enter reports whether the cache's user may use the bins. Either way, it must
// leave before it unpins.
func (c *Cache) enter() bool {
	c.busy.Raise()
	return c.gate.Load() == gateOpen
}

// leave ends what enter began.
func (c *Cache) leave() { c.busy.Lower() }

func (b *Bin) len() int { return int(b.top-b.base) / slotSize }
func (b *Bin) cap() int { return int(b.end-b.base) / slotSize }

func (b *Bin) blocks() []mem.Addr { return unsafe.Slice(mem.At[mem.Addr](b.base), b.len()) }

// room returns how many blocks the stack of a class can hold, or its bin if it has no stack. The
// three methods that follow choose likewise, and are for the cache's user.
func (c *Cache) room(class mem.Class) int {
	if class >= binClasses {
		return int(c.stacks.room[class-binClasses])
	}
	return c.bins[class].cap()
}

func (c *Cache) vacant(class mem.Class) int {
	if class >= binClasses {
		return c.stacks.vacant(class)
	}
	return c.bins[class].cap() - c.bins[class].len()
}

// stock adds free blocks, so that the first is the next to be popped. It returns those that do not fit.
func (c *Cache) stock(class mem.Class, blocks ...mem.Addr) (rest []mem.Addr) {
	n := min(len(blocks), c.vacant(class))
	if b := &c.bins[class]; class < binClasses {
		b.top = b.top.Add(n * slotSize)
		for i, a := range blocks[:n] {
			*mem.At[mem.Addr](b.top.Add(-(i + 1) * slotSize)) = a
		}
	} else {
		c.stacks.put(class, blocks[:n]...)
	}
	return blocks[n:]
}

func (c *Cache) takeOldest(class mem.Class, blocks []mem.Addr) int {
	if class >= binClasses {
		return c.stacks.take(class, blocks)
	}
	b := &c.bins[class]
	all := b.blocks()
	n := copy(blocks, all)
	b.top = b.base.Add(copy(all, all[n:]) * slotSize)
	return n
}

// Cached returns the bytes of the cached blocks whose classes are from first to last. It does not
// enter the caches, so it is exact only while they are not in use.
func (t *Table) Cached(first, last mem.Class) (bytes int64) {
	for _, c := range t.all {
		bytes += c.bytes(first, last)
	}
	return bytes
}

func (c *Cache) bytes(first, last mem.Class) (bytes int64) {
	for class := first; class <= min(last, lastClass) && c.granted.Load() != 0; class++ {
		n := c.bins[class].len()
		if n < 0 || n > maxSlots { // it is moving to other slots
			n = 0
		}
		if class >= binClasses {
			n += c.stacks.top(class).len()
		}
		bytes += int64(n * sizeclass.Size(class))
	}
	return bytes
}
