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

	chores

	// About the bytes that the bins have room for. At 0 the cache holds nothing, and
	// its next use takes the slow path.
	granted   atom.Count
	borrowed  int64 // from the table's shared budget
	unused    int64 // sweeps in a row since its last use; only they touch it
	coolCalls int32 // calls that went around the cache; the user's
	weeded    bool  // whether the last weeding found anything; the user's
	_         [mem.CacheLine - 16]byte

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
	held           slab.Held
	lastMiss       miss
	mayHold        bool // it has borrowed enough to hold a slab
	_              uint64
}

// enter reports whether the cache's user may use the bins. Either way, it must
// leave before it unpins.
func (c *Cache) enter() bool {
	c.busy.Raise()
	return c.gate.Load() == gateOpen
}

// leave ends what enter began.
func (c *Cache) leave() { c.busy.Lower() }

func (b *Bin) empty() bool { return b.top == b.base }

func (b *Bin) full() bool { return b.top == b.end }

func (b *Bin) len() int { return int(b.top-b.base) / slotSize }
func (b *Bin) cap() int { return int(b.end-b.base) / slotSize }

func (b *Bin) blocks() []mem.Addr { return unsafe.Slice(mem.At[mem.Addr](b.base), b.len()) }

// readyBin returns the bin of a class, having set it up if it is new or has been emptied.
func (c *Cache) readyBin(class mem.Class) *Bin {
	b := &c.bins[class]
	if b.base == 0 {
		base := mem.AddrOf(&c.few[class][0])
		*b = Bin{top: base, base: base, end: base, size: sizeclass.Size(class), divisor: slab.DivisorOf(class)}
	}
	return b
}

// Cached adds the number of cached blocks of each class to counts. It does not enter the
// caches, so it is exact only while they are not in use.
func (t *Table) Cached(counts *[mem.CachedClasses]int64) {
	for _, c := range t.all {
		for class := mem.Class(0); class < mem.CachedClasses && c.granted.Load() != 0; class++ {
			if class >= binClasses {
				counts[class] += int64(c.stacks.top(class).len())
			}
			if n := c.bins[class].len(); n > 0 && n <= maxSlots {
				counts[class] += int64(n)
			}
		}
	}
}
