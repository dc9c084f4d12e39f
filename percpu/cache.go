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

	coolCalls int32  // calls that went around the cache; the user's
	weeded    bool   // whether the last weeding found anything; the user's
	denials   uint16 // times that a bin could not grow for lack of budget
	borrowed  int64  // from the table's shared budget

	// The bytes that the bins and gaps have room for. At 0 the cache holds nothing, and
	// its next use takes the slow path.
	granted  atom.Count
	swept    atom.Word  // not 0 if a sweep has asked it to empty itself
	lastSeen atom.Word  // see drainAbandoned
	drains   atom.Count // likewise
	takings  atom.Count // see takeGaps
	unused   int64      // sweeps in a row since its last use; only they touch it
	_        [mem.CacheLine - 48]byte

	bins [math.MaxUint8 + 1]Bin // one for every value of a class, so that indexing needs no check
	p    mem.P                  // set before the cache has any room
	runs runs
	// The odd length keeps the bins' tops out of each other's cache sets.
	slots [mem.SlabClasses][maxSlots + 3*mem.CacheLine/slotSize]mem.Addr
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
	_              uint64
}

// enter reports whether the cache's user may use the bins. Either way, it must
// leave before it unpins.
func (c *Cache) enter() bool {
	c.busy.Raise()
	return c.gate.Load() == gateOpen
}

// mayUseAll reports whether a user that has raised the busy flag may touch more than the
// blocks in bins: the gaps, and the cache's room.
func (c *Cache) mayUseAll() bool {
	c.busy.Fence()
	return c.gate.Load() == gateOpen
}

// enterAll is enter for such a user.
func (c *Cache) enterAll() bool {
	c.busy.Raise()
	return c.mayUseAll()
}

// leave ends what enter began.
func (c *Cache) leave() { c.busy.Lower() }

func (b *Bin) empty() bool { return b.top == b.base }

func (b *Bin) full() bool { return b.top == b.end }

func (b *Bin) len() int { return int(b.top-b.base) / slotSize }
func (b *Bin) cap() int { return int(b.end-b.base) / slotSize }

func (b *Bin) blocks() []mem.Addr { return unsafe.Slice(mem.At[mem.Addr](b.base), b.len()) }

// readyBin returns the bin of a class, having set it up if it is new.
func (c *Cache) readyBin(class mem.Class) *Bin {
	b := &c.bins[class]
	if b.base == 0 {
		base := mem.AddrOf(&c.slots[class][0])
		*b = Bin{top: base, base: base, end: base, size: sizeclass.Size(class), divisor: slab.DivisorOf(class)}
	}
	return b
}

// Cached adds the number of cached blocks of each class to counts. It returns
// the bytes in gaps, and the usable bytes that [Table.Totals] lacks because gaps
// served them. It does not enter the caches, so it is exact only while they are not
// in use.
func (t *Table) Cached(counts *[mem.SlabClasses]int64) (inGaps, fromGaps int64) {
	for _, c := range t.all {
		if c.granted.Load() == 0 {
			continue
		}
		inGaps, fromGaps = inGaps+int64(c.runs.gaps.bytes), fromGaps+c.runs.out
		for class := range counts {
			if n := c.bins[class].len(); n > 0 && n <= maxSlots {
				counts[class] += int64(n)
			}
		}
	}
	return inGaps, fromGaps
}
