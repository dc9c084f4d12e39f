package shadow

import (
	"math/bits"
	"unsafe"

	"github.com/quarry-alloc/quarry/internal/base/atom"
	"github.com/quarry-alloc/quarry/internal/base/mem"
	"github.com/quarry-alloc/quarry/internal/engine/osmem"
	"github.com/quarry-alloc/quarry/internal/engine/span"
)

// The arena serves every heap of the process. It is never unmapped, so a signal handler that is
// arbitrarily late can read it, and protects nothing that is another's.
var (
	chunks atom.Link[chunk] // newest first
	system osmem.System
)

const (
	chunkBytes = 4 << 20
	chunkAlign = 64 << 10 // of its slots: no OS page or tile is partly theirs
)

// chunk is the header of a mapping, which goes on with a record for each slot, and then the slots.
// They are all of one size, a power of two. The plain fields never change once it is published.
type chunk struct {
	next           atom.Link[chunk]
	records, start mem.Addr
	size, shift    int
	taken          [chunkBytes / mem.PageSize / 64]atom.Word
}

// record describes the shadow in a slot, or the last one that was.
type record struct {
	state   atom.Word  // see quarantine.go
	twin    atom.Word  // 0 unless the shadow is live
	owner   atom.Word  // an Owner's id
	retries atom.Count // how many more faults may be tried again

	chunk, slot  mem.Addr // these never change
	slotSize     int
	addr         mem.Addr
	size, usable int
	resident     int // the bytes of the pages that it touches
	entry        span.Entry
	holds        int // the milliseconds that an access is yet to wait; handlers that race may lose count

	allocated, freed stack

	// Whoever has claimed the record writes these.
	nextCaught mem.Addr
	kind       Kind
	faultAddr  mem.Addr
	faultPC    uintptr // 0 if it was the poison that showed the access
	faultLink  uintptr // where the function at faultPC returns to, if it has no frame
	callers    stack
}

func (c *chunk) slots() int { return c.size >> c.shift }

func (c *chunk) record(i int) *record {
	return mem.At[record](c.records.Add(i * int(unsafe.Sizeof(record{}))))
}

// recordAt returns the record of the slot that a is in, or nil. The signal handler does the same.
func recordAt(a mem.Addr) *record {
	for c := chunks.Load(); c != nil; c = c.next.Load() {
		if a-c.start < mem.Addr(c.size) {
			return c.record(int(a-c.start) >> c.shift)
		}
	}
	return nil
}

// inUse iterates over the records of the slots that are taken.
func (c *chunk) inUse(yield func(*record) bool) {
	for i := range c.slots() {
		if c.taken[i/64].Load()>>(i%64)&1 != 0 && !yield(c.record(i)) {
			return
		}
	}
}

// takeSlot returns the record of a usable slot of at least size bytes, or nil.
func takeSlot(size int) *record {
	shift := bits.Len(uint(max(size, osmem.PageSize()) - 1))
	for c := chunks.Load(); c != nil; c = c.next.Load() {
		for word := 0; c.shift == shift && word*64 < c.slots(); word++ {
			for vacant := ^c.taken[word].Load(); vacant != 0; vacant &= vacant - 1 {
				if i := word*64 + bits.TrailingZeros64(vacant); i < c.slots() && c.taken[word].Set(1<<(i%64)) != 0 {
					return c.prepare(i)
				}
			}
		}
	}
	c := mapChunk(shift)
	if c == nil {
		return nil
	}
	c.taken[0].Store(1)
	// The CAS publishes the chunk. None is ever removed, which rules out ABA.
	for c.next.Store(chunks.Load()); !chunks.CAS(c.next.Load(), c); {
		c.next.Store(chunks.Load())
	}
	return c.prepare(0)
}

// prepare readies a slot that the caller has taken, or gives it up and returns nil.
func (c *chunk) prepare(i int) *record {
	r := c.record(i)
	r.chunk, r.slot, r.slotSize = mem.AddrOf(c), c.start.Add(i<<c.shift), 1<<c.shift
	if system.Commit(r.slot, r.slotSize) != nil {
		r.vacate()
		return nil
	}
	return r
}

func (r *record) vacate() {
	c := mem.At[chunk](r.chunk)
	i := int(r.slot-c.start) >> c.shift
	c.taken[i/64].Clear(1 << (i % 64))
}

func mapChunk(shift int) *chunk {
	size := max(chunkBytes, 1<<shift)
	header := mem.RoundUp(int(unsafe.Sizeof(chunk{}))+size>>shift*int(unsafe.Sizeof(record{})), chunkAlign)
	if system.Spare() < header+size {
		return nil
	}
	a, err := system.MapWithMetadata(header+chunkAlign+size, header)
	if err != nil {
		return nil
	}
	c := mem.At[chunk](a)
	c.records, c.start = a.Add(int(unsafe.Sizeof(*c))), mem.RoundUp(a.Add(header), chunkAlign)
	c.size, c.shift = size, shift
	return c
}
